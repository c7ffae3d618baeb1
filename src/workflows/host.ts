import type { Sender } from "../bus/send.ts";
import type { Handler, WorkOptions } from "../bus/worker/options.ts";
import type { Worker } from "../bus/worker/worker.ts";
import type { Database } from "../db/database.ts";
import type { Notices } from "../db/notices.ts";
import { type Duration, LONGEST_TIMER, toMilliseconds } from "../model/duration.ts";
import { PgcastError } from "../model/errors.ts";
import type { Limits } from "../model/limits.ts";
import { checkOptions, optional } from "../model/options.ts";
import type { Reporter } from "../model/reporter.ts";
import { sleep } from "../model/wakeup.ts";
import type { EventStream } from "../streams/iterate.ts";

const RETRY_MS = 250;

/**
 * What workflows, schedules and batches use of their bus.
 * @internal
 */
export interface Host {
  parts: {
    db: Database;
    notices: Notices;
    reporter: Reporter;
    limits: Limits;
    sender: Sender;
    schemas: { apply(topic: string, data: unknown): unknown } | undefined;
    signal: AbortSignal;
    background(loop: Promise<void>): void;
  };
  subscribe(pattern: string, options: { signal?: AbortSignal; onGap(): unknown }): EventStream<unknown>;
  work(queues: readonly string[], handler: Handler, options: WorkOptions): Promise<Worker>;
}

/** Limits a wait for a run or a batch. Neither touches the work itself. */
export interface AwaitOptions {
  /** Rejects with `timeout` after this long. Default: waits for ever. */
  timeout?: Duration;
  /** Rejects with the signal's reason when it aborts. */
  signal?: AbortSignal;
}

/**
 * Asks `look` now and after each event that matches, until it has an answer. `what` names the thing awaited.
 * @internal
 */
export async function follow<T>(
  host: Host,
  pattern: string,
  what: string,
  options: AwaitOptions,
  look: () => Promise<T | undefined>,
): Promise<T> {
  checkOptions(options, ["timeout", "signal"], "A wait");
  const timeoutMs = optional(options.timeout, "timeout", toMilliseconds);
  let answer = await look();
  if (answer !== undefined) return answer;

  let late = false;
  // A gap may have swallowed the event, and ending the stream makes the loop look again.
  let events: EventStream<unknown> | undefined;
  const end = (): void => void events?.return();
  const expire = (): void => {
    late = true;
    end();
  };
  const timer = timeoutMs === undefined ? undefined : setTimeout(expire, Math.min(timeoutMs, LONGEST_TIMER));
  try {
    while (!late) {
      options.signal?.throwIfAborted();
      events = host.subscribe(pattern, { signal: options.signal, onGap: end });
      do answer = await events.ready.then(look).catch(unlessPassing(end));
      while (answer === undefined && !(await events.next()).done);
      if (answer !== undefined) return answer;
    }
    throw new PgcastError("timeout", `${what} has not finished within ${timeoutMs} ms. It goes on; wait again.`);
  } finally {
    clearTimeout(timer);
    end();
  }
}

/** Waits out an outage. The event may have come already, so the loop must start over and look again. */
function unlessPassing(resubscribe: () => void): (error: unknown) => Promise<undefined> {
  return async (error) => {
    if (!(error instanceof PgcastError && error.retryable)) throw error;
    await sleep(RETRY_MS);
    resubscribe();
  };
}
