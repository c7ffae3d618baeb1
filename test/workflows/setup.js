import { expect } from "vitest";

/** Defines a workflow with quick retries, and starts a worker for it. */
export async function working(bus, name, fn, { work, ...options } = {}) {
  const workflow = bus.workflow(name, fn, { backoffMin: "5ms", ...options });
  return Object.assign(workflow, { worker: await workflow.work(work) });
}

export function untilStatus(run, status) {
  return expect.poll(() => run.status()).toBe(status);
}

/** Has a run that does `run.waitFor("again")` suspend there, and then resume, which replays its function. */
export async function replay(bus, run) {
  await expect
    .poll(() => run.info())
    .toMatchObject({ status: "waiting", steps: expect.arrayContaining([expect.objectContaining({ name: "again" })]) });
  await bus.publish("again", null);
}

/** The status of each step, by name. */
export async function stepsOf(run) {
  return Object.fromEntries((await run.info()).steps.map(({ name, status }) => [name, status]));
}

/** Runs maintenance now, in place of waiting for its next round. */
export function maintain(sql) {
  return sql`select pgcast.maintain()`;
}
