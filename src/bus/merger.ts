import { setImmediate as nextTurn } from "node:timers/promises";
import { isContended } from "../db/failure.ts";
import { hasCode, PgcastError } from "../model/errors.ts";
import { MIB } from "../model/limits.ts";
import { Semaphore } from "../model/semaphore.ts";
import { sleep } from "../model/wakeup.ts";

const ROUND_BYTES = 4 * MIB;
const WAITING_BYTES = 512 * MIB;
/** What one item counts for at least, which keeps a round to about 10,000 of them. */
const ITEM_BYTES = 400;
const CONTENTION_MS = 5000;

interface Call<Request, Result> {
  request: Request;
  bytes: number;
  resolve(result: Result): void;
  reject(error: unknown): void;
}

/** Runs several requests as one statement, and returns a result for each. */
export type RunMerged<Request, Result> = (lane: string, requests: Request[]) => Promise<Result[]>;

/**
 * Gathers the calls made while one statement commits into the next, so that many callers share one wait for the disk.
 * Only calls in the same lane are merged. One that fails or meets a lock is found by halving, and the rest go on.
 */
export class Merger<Request, Result> {
  readonly #run: RunMerged<Request, Result>;
  readonly #lanes = new Map<string, Call<Request, Result>[]>();
  readonly #busy = new Set<Promise<void>>();
  readonly #retries = new Semaphore(2);
  #waitingBytes = 0;

  constructor(run: RunMerged<Request, Result>) {
    this.#run = run;
  }

  submit(lane: string, request: Request, items: number, itemBytes = 0): Promise<Result> {
    return new Promise((resolve, reject) => {
      if (this.#waitingBytes > WAITING_BYTES) {
        throw new PgcastError(
          "rate_limited",
          "Too many calls are waiting for the database. Await some before making more.",
        );
      }
      const call = { request, bytes: items * ITEM_BYTES + itemBytes, resolve, reject };
      this.#waitingBytes += call.bytes;
      const waiting = this.#lanes.get(lane);
      if (waiting) waiting.push(call);
      else this.#track(this.#serve(lane, [call]));
    });
  }

  /** Resolves once every call has its answer. */
  async settled(): Promise<void> {
    while (this.#busy.size > 0) await Promise.all(this.#busy);
  }

  async #serve(lane: string, waiting: Call<Request, Result>[]): Promise<void> {
    this.#lanes.set(lane, waiting);
    while (waiting.length > 0) {
      // Lets the callers just answered, and the requests already on their sockets, join this round.
      await nextTurn();
      let count = 0;
      let bytes = 0;
      for (const call of waiting) {
        if (count > 0 && bytes + call.bytes > ROUND_BYTES) break;
        count++;
        bytes += call.bytes;
      }
      await this.#commit(lane, waiting.splice(0, count));
      this.#waitingBytes -= bytes;
    }
    this.#lanes.delete(lane);
  }

  async #commit(lane: string, calls: Call<Request, Result>[]): Promise<void> {
    try {
      const results = await this.#run(
        lane,
        calls.map((call) => call.request),
      );
      for (const [index, call] of calls.entries()) call.resolve(results[index] as Result);
    } catch (error) {
      // After a lost connection the statement may have committed, so it must not run again.
      if (
        calls.length > 1 &&
        !hasCode(error, "unavailable") &&
        !hasCode(error, "unknown_queue") &&
        !hasCode(error, "closed")
      ) {
        const half = calls.length >> 1;
        await this.#commit(lane, calls.slice(0, half));
        await this.#commit(lane, calls.slice(half));
        return;
      }
      for (const call of calls) {
        if (isContended(error)) this.#track(this.#outwait(lane, call).then(call.resolve, call.reject));
        else call.reject(error);
      }
    }
  }

  /** Retries, outside the lane, a call that needs what an open transaction holds. */
  async #outwait(lane: string, { request, bytes }: Call<Request, Result>): Promise<Result> {
    const deadline = performance.now() + CONTENTION_MS;
    this.#waitingBytes += bytes;
    try {
      for (let pause = 10; ; pause = Math.min(2 * pause, 200)) {
        await sleep(pause);
        const results = await this.#retries.run(() => this.#retry(lane, request, deadline));
        if (results) return results[0] as Result;
      }
    } finally {
      this.#waitingBytes -= bytes;
    }
  }

  async #retry(lane: string, request: Request, deadline: number): Promise<Result[] | undefined> {
    if (performance.now() > deadline) {
      throw new PgcastError(
        "key_in_flight",
        `An open transaction has held the same key or message for ${CONTENTION_MS / 1000} s. Try again once it has ended.`,
      );
    }
    try {
      return await this.#run(lane, [request]);
    } catch (error) {
      if (isContended(error)) return undefined;
      throw error;
    }
  }

  #track(work: Promise<void>): void {
    this.#busy.add(work);
    void work.then(() => this.#busy.delete(work));
  }
}

/** Cuts a merged result back into runs as long as each caller's request. */
export function deal<T>(items: T[], lengths: number[]): T[][] {
  let end = 0;
  return lengths.map((length) => {
    end += length;
    return items.slice(end - length, end);
  });
}
