import { expect, test } from "vitest";
import { runCli, startCli } from "../support/cli.js";
import { scratchFolder } from "../support/embedded.js";
import { freshBus, freshGateway, startGateway } from "../support/gateway.js";

test.each(["the database", "a gateway"])("publish and tail carry every digit through %s", async (way) => {
  const { url, base } = await freshGateway();
  const to = way === "a gateway" ? ["--url", base] : ["--database-url", url];
  const big = '{"id":9007199254740993123}';
  const [{ id }] = (await runCli(["publish", "orders.created", big, "--header", "by=me", ...to])).lines;
  expect((await runCli(["publish", "orders.paid", ...to], { input: '1\n\n"two"\n' })).lines).toHaveLength(2);

  const all = await runCli(["tail", "orders.#", "--replay", "all", "--count", "3", ...to]);
  expect(all.stdout.split("\n")[0]).toBe(`{"id":${id},"topic":"orders.created","data":${big},"headers":{"by":"me"}}`);
  const rest = await runCli(["tail", "orders.#", "--since", String(id), "--count", "2", ...to]);
  expect([rest.code, rest.lines.map((event) => event.data)]).toEqual([0, [1, "two"]]);
});

test("a bad line publishes nothing, and is named", async () => {
  const { bus, url } = await freshBus();
  const run = await runCli(["publish", "t", "--database-url", url], { input: "1\n2\n{oops}\n" });
  expect(run).toMatchObject({ code: 2, stdout: "", stderr: expect.stringMatching(/line 3/i) });
  expect((await bus.history("t")).events).toEqual([]);
});

test("tail reconnects to a restarted gateway and misses nothing", async () => {
  const { bus, server, base } = await freshGateway();
  await bus.publish("t", 1);
  const tail = startCli(["tail", "t", "--replay", "all", "--count", "2", "--url", base]);
  await expect.poll(() => tail.stdout).toContain('"data":1');
  await server.close();
  await bus.publish("t", 2);
  await startGateway(bus, { port: server.port });
  expect(await tail.exited).toBe(0);
  expect(tail.stdout.match(/"data":\d/g)).toEqual(['"data":1', '"data":2']);
});

test("tail carries on after its database connections are cut", async () => {
  const { bus, url, sql } = await freshBus();
  await bus.publish("t", 1);
  await bus.close();
  const tail = startCli(["tail", "t", "--replay", "all", "--count", "2", "--database-url", url]);
  await expect.poll(() => tail.stdout).toContain('"data":1');
  await sql`
    select pg_terminate_backend(pid) from pg_stat_activity
    where datname = current_database() and application_name = 'pgcast'`;
  await sql`select pgcast.publish('t', '2')`;
  expect(await tail.exited).toBe(0);
  expect(tail.stdout.match(/"data":\d/g)).toEqual(['"data":1', '"data":2']);
});

test("a command that finds no database says that it makes one, and only then", { timeout: 120_000 }, async () => {
  const cwd = scratchFolder();
  const publish = () => runCli(["publish", "t", "1"], { cwd });
  expect(await publish()).toMatchObject({ code: 0, stderr: expect.stringMatching(/new embedded database.*\.pgcast/) });
  expect(await publish()).toMatchObject({ code: 0, stderr: "" });
});
