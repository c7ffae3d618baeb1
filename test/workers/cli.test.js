import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import fc from "fast-check";
import { expect, onTestFinished, test } from "vitest";
import { parsePools } from "../../src/cli/pools.ts";
import { freshQueue, many, untilStats } from "../queues/setup.js";
import { runCli, startCli } from "../support/cli.js";

function handlersFile(source, name = "handlers.mjs") {
  const folder = mkdtempSync(join(tmpdir(), "pgcast-handlers-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  writeFileSync(join(folder, name), source);
  return join(folder, name);
}

test("work runs each pool at its concurrency, and on SIGTERM hands back what did not finish", async () => {
  const { bus, queue, url } = await freshQueue();
  const [critical, unhandled] = [bus.queue("critical"), bus.queue("unhandled")];
  for (const each of [critical, unhandled]) await each.create();
  for (const each of [critical, unhandled, queue]) await each.sendBatch(many(4));
  const file = handlersFile(
    "const hang = () => new Promise(() => {}); export default { critical: hang, 'job*': hang };",
  );
  const worker = startCli(["work", file, "--pools", "critical, jobs: 5; j*: 2", "--stop-timeout", "0"], {
    env: { DATABASE_URL: url },
  });
  await expect.poll(() => worker.stderr, { timeout: 45_000 }).toContain("working");
  await untilStats(critical, { running: 4 });
  await untilStats(queue, { running: 3 });
  worker.child.kill("SIGTERM");
  expect(await worker.exited).toBe(0);
  expect(await bus.queues()).toMatchObject(many(3).map(() => ({ ready: 4, totals: { failed: 0 } })));
});

test("work recycles itself after a count, an age or a memory size, and * takes only what has a handler", async () => {
  const { bus, queue, url } = await freshQueue();
  await bus.queue("unhandled").create();
  await bus.queue("unhandled").send(1);
  await queue.sendBatch(many(20));
  const env = { DATABASE_URL: url };
  const file = handlersFile("export const jobs = ({ data }, { bus, tx }) => bus.publish('done', data, { tx });");
  expect(
    (await runCli(["work", file, "--pools", "*: 3", "--transactional", "--max-messages", "7"], { env })).code,
  ).toBe(0);
  expect(await bus.queues()).toMatchObject([{ ready: 13, totals: { acked: 7 } }, { ready: 1 }]);
  expect((await bus.history("done")).events).toHaveLength(7);

  for (const limit of [
    ["--max-age", "1ms"],
    ["--max-memory", "1MB"],
  ]) {
    expect(await runCli(["work", file, ...limit], { env })).toMatchObject({
      code: 0,
      stderr: expect.stringContaining(limit[0]),
    });
  }
});

test("work names a bad pool, and a queue that the file has no handler for", async () => {
  const file = handlersFile("export const jobs = () => {};");
  for (const [pools, text] of [
    ["jobs: many", '"jobs: many" is not a pool'],
    ["mail: 1", 'no handler for "mail"'],
  ]) {
    expect(await runCli(["work", file, "--pools", pools])).toMatchObject({
      code: 2,
      stderr: expect.stringContaining(text),
    });
  }
});

test("any list of pools reads back the same, however it is spaced", () => {
  const selector = fc.stringMatching(/^(?:[A-Za-z0-9_.:-]{1,8}\*?|\*)$/);
  const pool = fc.record({
    queues: fc.uniqueArray(selector, { minLength: 1, maxLength: 4 }),
    concurrency: fc.integer({ min: 1, max: 10_000 }),
  });
  const property = fc.property(
    fc.array(pool, { minLength: 1 }),
    fc.constantFrom("", " ", "\t", "\r\n"),
    (pools, gap) => {
      const written = pools.map(
        ({ queues, concurrency }) => `${gap}${queues.join(`${gap},${gap}`)}${gap}:${gap}${concurrency}${gap};`,
      );
      expect(parsePools(written.join(""))).toEqual(pools);
    },
  );
  fc.assert(property, { seed: 1, numRuns: 300 });
  expect(parsePools("a, b")).toEqual([{ queues: ["a", "b"], concurrency: 1 }]);
});

test("any text is read as usable pools, or refused in one short line", () => {
  const unit = fc.constantFrom(
    "a",
    "a",
    "*",
    ":",
    ":",
    ";",
    ",",
    " ",
    "0",
    "5",
    "-",
    ".",
    "e",
    "\n",
    "\0",
    "é",
    "9".repeat(400),
  );
  const outcomes = new Set();
  const property = fc.property(fc.string({ unit, maxLength: 8 }), (text) => {
    let pools;
    try {
      pools = parsePools(text);
    } catch (error) {
      outcomes.add("refused");
      expect(error).toMatchObject({
        code: "invalid_option",
        message: expect.stringMatching(/^.{1,120} is not a pool\. .{1,300}$/),
      });
      return;
    }
    outcomes.add("read");
    expect(pools.length).toBeGreaterThan(0);
    for (const { queues, concurrency } of pools) {
      expect(queues.join()).toMatch(/^[\w.:*-]+(,[\w.:*-]+)*$/);
      expect(Number.isInteger(concurrency) && concurrency >= 1 && concurrency <= 10_000).toBe(true);
    }
  });
  fc.assert(property, { seed: 2, numRuns: 2000 });
  expect(outcomes.size).toBe(2);
});

test("work says to compile a file that Node cannot run", async () => {
  // No release of Node runs .tsx, where later ones run .ts.
  const run = await runCli(["work", handlersFile("export default () => <p />;", "handlers.tsx")]);
  expect(run).toMatchObject({ code: 2, stderr: expect.stringContaining("Compile TypeScript first") });
});
