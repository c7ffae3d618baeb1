import { setImmediate as nextTurn } from "node:timers/promises";
import { sleep } from "../model/wakeup.ts";
import { sqlState } from "./failure.ts";
import type { Pending, Row } from "./transaction.ts";

/** How long the server has to acknowledge a cancel, before its connection counts as dead. */
const CANCEL_MS = 1000;
const QUERY_CANCELED = "57014";

/** A statement ran out of time. It may or may not have taken effect. */
export class Overdue extends Error {
  /** Whether the connection ignored the cancel too, and so is dead and not just waiting for a lock or a disk. */
  readonly silent: boolean;

  constructor(timeout: number, silent: boolean) {
    super(`no answer within ${timeout / 1000} s`);
    this.silent = silent;
  }
}

/** Gives up on a query, and cancels it, once it has taken too long. */
export function within(timeout: number, pending: Pending): Promise<Row[]> {
  return new Promise((resolve, reject) => {
    let state: "waiting" | "answered" | "overdue" = "waiting";
    const timer = setTimeout(async () => {
      // If it was this process that stalled, the answer is on the socket already.
      await nextTurn();
      if (state === "answered") return;
      // A success from here on proves nothing: cancelling also ends a commit's wait for a synchronous replica.
      state = "overdue";
      reject(new Overdue(timeout, !(await answersCancel(pending))));
    }, timeout);
    const settle =
      <T>(outcome: (value: T) => void) =>
      (value: T): void => {
        if (state === "overdue") return;
        state = "answered";
        clearTimeout(timer);
        outcome(value);
      };
    pending.then(settle(resolve), settle(reject));
  });
}

export function cancel(pending: Pending): void {
  Promise.resolve(pending.cancel?.()).catch(() => {});
}

/** The same query, with another way to cancel it. */
export function withCancel(pending: Pending, how: () => unknown): Pending {
  return Object.assign(
    Promise.resolve().then(() => pending),
    { cancel: how },
  );
}

async function answersCancel(pending: Pending): Promise<boolean> {
  const settled = new AbortController();
  let answered = false;
  const note = (alive: boolean): void => {
    answered = alive;
    settled.abort();
  };
  pending.then(
    () => note(true),
    // The driver itself cancels a query that is still waiting for a connection.
    (error) => note(sqlState(error) !== undefined || error?.code === QUERY_CANCELED),
  );
  cancel(pending);
  await sleep(CANCEL_MS, settled.signal);
  return answered;
}
