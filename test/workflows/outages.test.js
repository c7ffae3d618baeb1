import { expect, onTestFinished, test } from "vitest";
import { freshDatabase } from "../support/database.js";
import { gate } from "../support/gate.js";
import { freshBus, openBus } from "../support/gateway.js";
import { atPorts, startProxy } from "../support/proxy.js";
import { working } from "./setup.js";

async function busBehindProxy() {
  const { url, sql } = await freshDatabase();
  const proxy = await startProxy(Number(new URL(url).port));
  onTestFinished(() => proxy.close());
  return { sql, proxy, bus: await openBus(atPorts(url, proxy.port)) };
}

test("a step that ends during an outage is stored afterwards, and one whose answer is lost does not run again", async () => {
  const { bus, proxy } = await busBehindProxy();
  const during = gate();
  let calls = 0;
  const flow = await working(bus, "outage", async (_, run) => [
    await run.step("during", () => during.pass().then(() => "kept")),
    await run.step("unanswered", () => {
      proxy.loseAnswerTo("unanswered");
      return ++calls;
    }),
  ]);
  const result = (await flow.start()).result();
  await expect.poll(async () => (await bus.history("$workflow.*.*.step.running")).events).toHaveLength(1);
  proxy.refuse();
  proxy.cut();
  during.open();
  await expect.poll(() => bus.errors.length).toBeGreaterThan(0);
  proxy.refuse(false);
  expect([await result, during.reached]).toEqual([["kept", 1], 1]);
});

test("a transactional step whose commit goes unanswered writes once", async () => {
  const { bus, proxy, sql } = await busBehindProxy();
  await sql`create table writes (attempt integer)`;
  async function write({ tx, attempt }) {
    await tx`insert into writes values (${attempt})`;
    proxy.loseAnswerTo("commit\0");
    return attempt;
  }
  const flow = await working(bus, "doubt", (_, run) => run.step("write", write, { transactional: true }));
  const result = await (await flow.start()).result();
  expect(await sql`select attempt from writes`).toEqual([{ attempt: result }]);
  expect(bus.errors.map(({ doing }) => doing)).toContain('the step "write" of run 1');
});

test("a wait for a result outlasts an outage that keeps its stream from opening", async () => {
  const { bus, sql } = await freshBus({ maintenance: false });
  const run = await bus.workflow("idle", () => {}).start(null);
  await sql`alter function pgcast.sequence rename to sequence_aside`;
  await sql`create function pgcast.sequence(bigint) returns json language plpgsql
    as $$ begin raise exception using errcode = 'too_many_connections'; end $$`;
  await expect(run.result({ timeout: "1s" })).rejects.toMatchObject({ code: "timeout" });
});
