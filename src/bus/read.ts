import type { Database } from "../db/database.ts";
import type { Notices } from "../db/notices.ts";
import type { TxOption } from "../db/transaction.ts";
import { type Duration, toMilliseconds, toPositiveMilliseconds } from "../model/duration.ts";
import type { Message } from "../model/message.ts";
import { checkInteger, checkOptions, optional } from "../model/options.ts";
import { selects } from "../model/queue-name.ts";
import { Wakeup } from "../model/wakeup.ts";
import { encodeWhere } from "../model/where.ts";
import { type ClaimRequest, claim, type Lease, pop, untilDue } from "./claim.ts";
import { deal, Merger } from "./merger.ts";

export const MAX_READ = 10_000;

/** The options of `queue.pop`. */
export interface PopOptions extends TxOption {
  /** The most messages to take, up to 10,000. Default 1. */
  limit?: number;
  /** How long to wait for a first message. Default 0. Waiting holds no connection, unless in a transaction. */
  wait?: Duration;
  /** Takes only messages whose data contains this, as Postgres's `@>` has it. Each message passed over costs time. */
  where?: unknown;
  /** Ends the wait, with no messages. */
  signal?: AbortSignal;
}

/** The options of `queue.read`. */
export interface ReadOptions extends PopOptions {
  /** How long the reader holds the messages before another may take them. Default: the queue's. */
  lease?: Duration;
}

const POP_OPTIONS = ["limit", "wait", "where", "signal", "tx"];
const READ_OPTIONS = [...POP_OPTIONS, "lease"];

/** Reads messages, waiting for them if asked. Concurrent reads that are alike share one claim. */
export class Reader {
  readonly #db: Database;
  readonly #notices: Notices;
  readonly #closing: AbortSignal;
  readonly #merger: Merger<ClaimRequest, Lease[]>;
  readonly #dues: Merger<ClaimRequest, number>;

  constructor(db: Database, notices: Notices, closing: AbortSignal) {
    this.#db = db;
    this.#notices = notices;
    this.#closing = closing;
    this.#merger = new Merger(async (_lane, requests) => {
      const limits = requests.map((request) => request.limit);
      const limit = limits.reduce((sum, each) => sum + each);
      return deal(await claim(db, { ...(requests[0] as ClaimRequest), limit }), limits);
    });
    this.#dues = new Merger(async (_lane, requests) => {
      const due = await untilDue(db, requests[0] as ClaimRequest, notices.pollInterval);
      return requests.map(() => due);
    });
  }

  async read(selectors: string[], options: ReadOptions): Promise<Message[]> {
    checkOptions(options, READ_OPTIONS, "read");
    return this.#poll(selectors, options, (request) =>
      request.tx
        ? claim(this.#db, request)
        : this.#merger.submit(`${selectors} ${request.leaseMs} ${request.where}`, request, request.limit),
    );
  }

  async pop(queue: string, options: PopOptions): Promise<Message[]> {
    checkOptions(options, POP_OPTIONS, "pop");
    return this.#poll([queue], options, (request) => pop(this.#db, request));
  }

  async settled(): Promise<void> {
    await this.#merger.settled();
    await this.#dues.settled();
  }

  async #poll(
    selectors: string[],
    options: ReadOptions,
    take: (request: ClaimRequest) => Promise<Lease[]>,
  ): Promise<Message[]> {
    const { tx, signal } = options;
    const request: ClaimRequest = {
      selectors,
      limit: checkInteger(options.limit ?? 1, "limit", 1, MAX_READ),
      leaseMs: optional(options.lease, "lease", toPositiveMilliseconds),
      where: options.where === undefined ? undefined : encodeWhere(options.where),
      tx,
    };
    const wait = toMilliseconds(options.wait ?? 0, "wait");
    if (wait === 0) return (await take(request)).map(({ message }) => message);

    const deadline = performance.now() + wait;
    const wakeup = new Wakeup();
    const unwatch = watchQueues(this.#notices, selectors, wakeup.wake);
    this.#closing.addEventListener("abort", wakeup.wake);
    try {
      while (!signal?.aborted) {
        wakeup.clear();
        const claimed = await take(request);
        const left = deadline - performance.now();
        if (claimed.length > 0 || left <= 0 || this.#closing.aborted) return claimed.map(({ message }) => message);
        const due = await (tx
          ? untilDue(this.#db, request, this.#notices.pollInterval)
          : this.#dues.submit(`${selectors}`, request, 1));
        await wakeup.wait(Math.min(due, deadline - performance.now()), signal);
        if (this.#closing.aborted) break;
      }
      return [];
    } finally {
      unwatch();
      this.#closing.removeEventListener("abort", wakeup.wake);
    }
  }
}

/** Calls `wake` whenever one of the queues may have work, until the function that it returns is called. */
export function watchQueues(notices: Notices, selectors: readonly string[], wake: () => void): () => void {
  const listener = (name?: string): void => {
    if (name === undefined || selectors.some((selector) => selects(selector, name))) wake();
  };
  notices.on("queue", listener);
  return () => notices.off("queue", listener);
}
