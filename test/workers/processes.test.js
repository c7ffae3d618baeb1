import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";
import { dataOf, freshQueue, many, untilStats } from "../queues/setup.js";
import { startNode } from "../support/cli.js";
import { gate } from "../support/gate.js";
import { range } from "../support/lists.js";

const PROGRAM = fileURLToPath(new URL("program.js", import.meta.url));

function startWorker(url, options) {
  const running = startNode([PROGRAM, JSON.stringify({ url, ...options })]);
  const lines = () =>
    running.stdout
      .split("\n")
      .slice(0, -1)
      .map((line) => JSON.parse(line));
  return Object.assign(running, { lines });
}

/** Each run of a handler: when it began, and when it ended or its process was last heard of. */
function runsOf(worker) {
  const lines = worker.lines();
  return lines.flatMap(({ began: id, data, at }, index) => {
    if (!id) return [];
    const end = lines.slice(index).find(({ ended }) => ended === id);
    return { id, data, from: at, to: (end ?? lines.at(-1)).at, whole: end !== undefined };
  });
}

test.each([
  ["at least once", false],
  ["exactly once in transactions", true],
])("workers killed in mid-flow leave every message handled %s, and never by two at once", async (_, transactional) => {
  const { queue, url, sql } = await freshQueue({ lease: "3s", maxAttempts: 10 });
  await sql`create table effects (id bigint)`;
  const start = () => startWorker(url, { concurrency: 4, transactional });
  const workers = range(3).map(start);
  const ids = [];
  const feed = async () => {
    const messages = range(40).map((n) => ({ data: ids.length + n, group: n % 4 ? undefined : "ordered" }));
    ids.push(...(await queue.sendBatch(messages)).map(({ id }) => id));
  };
  for (const victim of workers.slice(0, 2)) {
    const before = victim.lines().length;
    victim.child.stdout.on("data", () => victim.lines().length > before + 10 && victim.child.kill("SIGKILL"));
    await expect
      .poll(async () => victim.child.killed || ((await queue.stats()).ready < 40 && (await feed())))
      .toBe(true);
    await victim.exited;
  }
  workers.push(start());

  await untilStats(queue, { ready: 0, running: 0, dead: 0, totals: { acked: ids.length } });

  const runs = workers.flatMap(runsOf).sort((a, b) => a.from - b.from);
  for (const id of ids) {
    const own = runs.filter((run) => run.id === id);
    expect(own.at(-1).whole).toBe(true);
    for (const [index, run] of own.slice(1).entries()) expect(run.from).toBeGreaterThan(own[index].to);
  }
  const ordered = dataOf(runs).filter((data) => data % 4 === 0);
  expect(ordered).toEqual(ordered.toSorted((a, b) => a - b));
  if (transactional) expect((await sql`select id::int from effects order by id`).map(({ id }) => id)).toEqual(ids);
});

test.each([
  ["acks", "freeze", false],
  ["fails", "freeze and fail", false],
  ["commits", "freeze", true],
])("a worker frozen past its lease that wakes and %s changes nothing", async (_, data, transactional) => {
  const { queue, url, sql } = await freshQueue();
  await sql`create table effects (id bigint)`;
  await queue.send(data);
  const frozen = startWorker(url, { lease: "1500ms", transactional });
  await expect.poll(frozen.lines).toHaveLength(1);
  const [taken] = await queue.read({ wait: "20s", lease: "1h" });
  const before = await queue.peek();

  frozen.child.kill("SIGCONT");
  await expect.poll(frozen.lines).toContainEqual(expect.objectContaining({ error: "lease_lost" }));
  expect(await queue.peek()).toEqual(before);
  expect(await sql`select from effects`).toHaveLength(0);
  expect(await queue.ack(taken)).toBe(1);
});

test("a message that kills its worker ends as a dead letter, and those beside it are handled", async () => {
  const { queue, url, sql } = await freshQueue({ maxAttempts: 2, lease: "1h" });
  await queue.sendBatch([...many(2), { data: "poison" }, ...many(2)]);
  for (const _ of range(2)) {
    await startWorker(url, { concurrency: 5 }).exited;
    await sql`update pgcast.queued set lease_ends_at = now() where lease_ends_at is not null`;
  }
  startWorker(url, { concurrency: 5 });
  await untilStats(queue, { dead: 1, totals: { acked: 4 } });
  expect(await queue.peek({ state: "dead" })).toMatchObject([{ data: "poison", attempt: 2 }]);
});

test("a message that a reader died with waits, on its last attempt, until it can run alone", async () => {
  const { bus, queue } = await freshQueue({ maxAttempts: 2 }, { pollInterval: "20ms" });
  await queue.sendBatch([{ data: "suspect" }, { data: "running" }]);
  const [suspect] = await queue.read({ lease: "1h" });
  const finish = gate();
  const seen = [];
  const worker = await bus.work("jobs", ({ data }) => seen.push([data, worker.running]) && finish, { concurrency: 5 });
  await expect.poll(() => seen.length).toBe(1);
  await queue.extend(suspect, { lease: 1 });
  await expect.poll(() => queue.peek({ limit: 1 })).toMatchObject([{ attempt: 2, state: "running" }]);
  expect(seen).toHaveLength(1);
  finish.open();
  await untilStats(queue, { totals: { acked: 2 } });
  expect(seen).toEqual([
    ["running", 1],
    ["suspect", 1],
  ]);
});
