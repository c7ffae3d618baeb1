import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { SignJWT } from "jose";
import { expect, onTestFinished, test } from "vitest";
import { runCli, startCli } from "../support/cli.js";
import { gate } from "../support/gate.js";
import { freshBus, freshGateway, SECRET } from "../support/gateway.js";
import { call, liveStream } from "../support/stream.js";
import { working } from "./setup.js";

const BIG = "12345678901234567890";

async function bearer(pgcast) {
  const jwt = new SignJWT({ pgcast }).setProtectedHeader({ alg: "HS256" }).setExpirationTime("1h");
  return { authorization: `Bearer ${await jwt.sign(Buffer.from(SECRET))}` };
}

test("a token for one run's pattern follows that run, replay included, and nothing else", async () => {
  const { bus, base } = await freshGateway({ secret: SECRET });
  const second = gate();
  const flow = await working(bus, "export", async (_, run) => {
    await run.step("first", () => "private");
    await run.step("second", second.pass);
  });
  const [mine, other] = [await flow.start(), await flow.start()];
  await second.untilReached(2);
  const headers = await bearer({ subscribe: [`$workflow.export.${mine.id}.#`] });
  const stream = await liveStream(`${base}/events?topic=$workflow.export.${mine.id}.**&replay=all`, headers);
  second.open();
  await expect.poll(() => stream.events.at(-1)?.topic).toBe(`$workflow.export.${mine.id}.run.completed`);
  expect(stream.data.filter(({ status }) => status === "completed").map(({ name }) => name)).toEqual([
    "first",
    "second",
    undefined,
  ]);
  expect(stream.text).not.toContain("private");
  for (const path of [`/events?topic=$workflow.export.${other.id}.**`, `/runs/${mine.id}`, "/schedules", "/batches"]) {
    expect((await call("GET", base + path, undefined, headers)).status, path).toBe(403);
  }
});

test("over HTTP, inputs and data keep their digits, and what is unknown or malformed is refused by name", async () => {
  const { bus, base } = await freshGateway();
  await working(bus, "flow", () => {});
  const start = () => call("POST", `${base}/workflows/flow/runs`, `{"n":${BIG}}`, { "idempotency-key": "k" });
  const { id } = (await start()).body;
  expect((await start()).body).toEqual({ id, duplicate: true });
  expect((await call("GET", `${base}/runs/${id}`)).text).toContain(`"input":{"n":${BIG}}`);
  expect((await call("POST", `${base}/workflows/flow/runs`)).status).toBe(200);
  const put = await call("PUT", `${base}/schedules/a%20b`, `{"cron":"@yearly","publish":"tick","data":[${BIG}]}`);
  expect([put.body.name, put.text.includes(BIG)]).toEqual(["a b", true]);

  for (const [method, path, body, status, detail] of [
    ["POST", "/workflows/typo/runs", {}, 404, '"typo"'],
    ["GET", "/workflows/typo/stats", undefined, 404, '"typo"'],
    ["POST", "/runs/999/cancel", undefined, 404, "no run 999"],
    ["GET", "/runs/-1", undefined, 400, "A run id"],
    ["GET", "/runs?status=done", undefined, 400, "status"],
    ["PUT", "/schedules/s", { cron: "often", publish: "a" }, 400, '"often" is not a cron line'],
    ["GET", "/schedules/a%00", undefined, 400, "NUL"],
    ["DELETE", "/schedules/s", undefined, 404, 'no schedule "s"'],
    ["POST", "/queues/typo/batches", [{ data: 1 }], 404, '"typo"'],
  ]) {
    const answer = await call(method, base + path, body);
    expect([path, answer.status, answer.body.detail]).toEqual([path, status, expect.stringContaining(detail)]);
  }
});

test("pgcast work runs a file's workflows, and the command line starts and shows runs", {
  timeout: 120_000,
}, async () => {
  const { bus, url } = await freshBus();
  const env = { DATABASE_URL: url };
  const folder = mkdtempSync(join(tmpdir(), "pgcast-workflows-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  writeFileSync(
    join(folder, "handlers.mjs"),
    `export default () => { throw new Error("a run's message reached the handler of every queue"); };
    export const workflows = (bus) => [
      bus.workflow("double", (n, run) => run.step("times", () => 2n * BigInt(n) + 1n), { maxAttempts: 1 }),
    ];`,
  );
  const worker = startCli(["work", join(folder, "handlers.mjs")], { env });
  await expect.poll(() => bus.workflows()).toHaveLength(1);
  const cli = (...args) => runCli(["workflow", ...args], { env });

  const [good, bad] = await Promise.all([
    cli("start", "double", "21", "--await"),
    cli("start", "double", "0.5", "--await"),
  ]);
  expect([good.stdout, bad.code, bad.stderr]).toEqual(["43\n", 1, expect.stringContaining('The step "times" failed')]);
  const [{ id }] = await bus.runs({ status: "failed" });
  const [runs, show, stats] = await Promise.all([
    cli("runs", "double", "--status", "failed", "--json"),
    cli("show", `${id}`),
    cli("stats", "double"),
  ]);
  expect(runs.lines).toMatchObject([[{ id }]]);
  expect(show.stdout).toMatch(/^times \* +step +failed +1 /m);
  expect(stats.stdout).toMatch(/^times +2 +1 +50\.0%/m);
  expect((await cli("retry", `${id}`)).lines).toEqual([{ changed: true }]);
  worker.child.kill("SIGTERM");
  expect([await worker.exited, worker.stderr.includes("reached the handler")]).toEqual([0, false]);
});

test("the command line manages schedules and batches", { timeout: 120_000 }, async () => {
  const { bus, url } = await freshBus();
  const cli = (args, input) => runCli(args, { env: { DATABASE_URL: url }, input });
  await bus.queue("mail").create();
  await bus.work("mail", () => {});
  const [created, refused, sent] = await Promise.all([
    cli(["schedule", "create", "yearly", BIG, "--cron", "@yearly", "--timezone", "Asia/Tokyo", "--send", "mail"]),
    cli(["schedule", "create", "bad", "--cron", "* * *", "--send", "mail"]),
    cli(["batch", "send", "mail", "--name", "news"], "\uFEFF1\r\n\r\n2\r\n"),
  ]);
  expect(created.lines).toEqual([{ created: true, nextAt: expect.stringContaining("-12-31T15:00:00") }]);
  expect([refused.code, refused.stderr]).toEqual([2, expect.stringContaining('"* * *" is not a cron line')]);
  const [listed, shown] = await Promise.all([
    cli(["schedule", "list", "--json"]),
    cli(["batch", "show", `${sent.lines[0].id}`, "--await", "--json"]),
  ]);
  expect(listed.stdout).toContain(`"data":${BIG}`);
  expect(shown.lines).toMatchObject([{ name: "news", total: 2, succeeded: 2 }]);
  expect([(await cli(["schedule", "cancel", "yearly"])).code, await bus.schedules()]).toEqual([0, []]);
});
