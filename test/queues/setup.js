import { expect, onTestFinished } from "vitest";
import { freshBus } from "../support/gateway.js";

/** With this a loop looks only when it is told to, so whatever arrives was woken by a notification. */
export const NO_POLL = { pollInterval: "1h" };

/** A bus with the queue "jobs": `{ queue, bus, url, adminUrl, sql }`. */
export async function freshQueue(queueOptions, busOptions) {
  const fresh = await freshBus(busOptions);
  const queue = fresh.bus.queue("jobs");
  await queue.create(queueOptions);
  return { ...fresh, queue };
}

export const range = (count) => Array.from({ length: count }, (_, index) => index);
export const many = (count, options) => range(count).map((data) => ({ data, ...options }));
export const dataOf = (messages) => messages.map((message) => message.data);
export const refusal = (code, text = "") => ({ code, message: expect.stringContaining(text) });

/** Waits until the queue's stats have these values. */
export function untilStats(queue, expected) {
  return expect.poll(() => queue.stats()).toMatchObject(expected);
}

/** A promise with an `open` that resolves it. */
export function gate() {
  let open;
  const opened = new Promise((resolve) => {
    open = resolve;
  });
  return Object.assign(opened, { open });
}

/** Begins a transaction that stays open until `commit` or `rollback`. */
export async function begin(sql, mode = "") {
  const [began, ending] = [gate(), gate()];
  const done = sql.begin(mode, async (tx) => {
    began.open({ tx });
    if (await ending) throw new Error("rolled back");
  });
  const rollback = async () => {
    ending.open(true);
    await done.catch(() => {});
  };
  const commit = () => {
    ending.open(false);
    return done;
  };
  onTestFinished(rollback);
  return { ...(await began), commit, rollback };
}

/** Waits until some session of the database waits for a lock. */
export function untilBlocked(sql) {
  const blocked = () =>
    sql`select from pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'`;
  return expect.poll(async () => (await blocked()).length, { interval: 5 }).toBeGreaterThan(0);
}
