import { expect } from "vitest";
import { freshBus } from "../support/gateway.js";
import { range } from "../support/lists.js";

/** A bus with the queue "jobs": `{ queue, bus, url, adminUrl, sql }`. */
export async function freshQueue(queueOptions, busOptions) {
  const fresh = await freshBus(busOptions);
  const queue = fresh.bus.queue("jobs");
  await queue.create(queueOptions);
  return { ...fresh, queue };
}

export const many = (count, options) => range(count).map((data) => ({ data, ...options }));
export const dataOf = (messages) => messages.map((message) => message.data);
export const refusal = (code, text = "") => ({ code, message: expect.stringContaining(text) });

/** Waits until the queue's stats have these values. */
export function untilStats(queue, expected) {
  return expect.poll(() => queue.stats()).toMatchObject(expected);
}

/** Waits until some session of the database waits for a lock. */
export function untilBlocked(sql) {
  const blocked = () =>
    sql`select from pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'`;
  return expect.poll(async () => (await blocked()).length, { interval: 5 }).toBeGreaterThan(0);
}
