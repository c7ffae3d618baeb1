import { expect, test } from "vitest";
import { runCli, startCli } from "../support/cli.js";
import { dataOf, freshQueue, many } from "./setup.js";

async function withCli(...options) {
  const fresh = await freshQueue(...options);
  const env = { DATABASE_URL: fresh.url };
  return { ...fresh, env, pgcast: (line, input) => runCli(line.split(" "), { env, input }) };
}

test("the queue command creates, changes, lists, redrives and drops", async () => {
  const { bus, pgcast } = await withCli();
  const queue = bus.queue("mail");
  expect((await pgcast("queue create mail --bind a.# --bind b --lease 1m --concurrency 2 --no-durable")).lines).toEqual(
    [{ created: true }],
  );
  await pgcast("queue update mail --concurrency 0 --max-attempts 1");
  expect(await queue.stats()).toMatchObject({ bindings: ["a.#", "b"], lease: "1m", concurrency: null, durable: false });
  await queue.sendBatch(many(2));
  await queue.nack(await queue.read(), { reason: "broke\u001b[2J" });

  const [list, dead] = await Promise.all([pgcast("queue list"), pgcast("queue peek mail --state dead")]);
  expect(list.stdout).toMatch(/^mail +1 +0 +0 +1 +\w+ +a\.# b$/m);
  expect(dead.stdout).toMatch(/dead +1 +- +0 +broke \[2J$/m);
  expect((await pgcast("queue redrive mail")).lines).toEqual([{ count: 1 }]);
  expect((await pgcast("queue drop mail")).code).toBe(0);
  expect(await bus.queues()).toHaveLength(1);
});

test("send takes a pipe of NDJSON in any common encoding, once by its key, and all or nothing", async () => {
  const { queue, pgcast } = await withCli();
  const text = '\ufeff{"n":1}\r\n\r\n"é"\r\n';
  const sent = await pgcast("send jobs --key k --priority -3 --group g", Buffer.from(text, "utf16le"));
  const [again, broken, missing, wrong] = await Promise.all([
    pgcast("send jobs --key k", text),
    pgcast("send jobs", "1\n{oops\n"),
    pgcast("send nowhere 1"),
    pgcast("send jobs 1 --delay 5"),
  ]);
  expect(again.lines).toEqual(sent.lines.map(({ id }) => ({ id, duplicate: true })));
  expect([broken.code > 0, missing.code > 0, wrong.code]).toEqual([true, true, 2]);
  expect(missing.stderr).toContain('"nowhere"');
  expect(wrong.stderr).toContain('"5"');
  expect(await queue.peek()).toMatchObject([{ data: { n: 1 }, priority: -3, group: "g" }, { data: "é" }]);
});

test("consume waits for a message and acks it, exits 1 when there is none, and keeps what it could not write", async () => {
  const { queue, pgcast, env } = await withCli();
  expect(await pgcast("consume jobs")).toMatchObject({ code: 1, stdout: "" });
  const waiting = pgcast("consume jobs --wait 1m");
  await queue.send("hello");
  expect([(await waiting).code, dataOf((await waiting).lines)]).toEqual([0, ["hello"]]);

  await queue.sendBatch(many(3));
  const cut = startCli(["consume", "jobs", "--limit", "3"], { env });
  cut.child.stdout.destroy();
  await cut.exited;
  expect(await queue.stats()).toMatchObject({ ready: 3, totals: { acked: 1 } });
});
