import type { PgcastError } from "../model/errors.ts";
import { matches } from "../model/pattern.ts";
import { contains } from "./contains.ts";
import type { ClientEvent } from "./event.ts";
import type { Gap, Sink } from "./sinks.ts";

/** Where one subscription starts and what it takes. */
export interface SubscribeOptions {
  /** Start after this cursor, event id or time. Default: from when the gateway accepts the subscription. */
  since?: number | string | Date;
  /** Start with the newest N events, all that are kept, or the `"last"` of each topic. Default none. */
  replay?: number | "all" | "last";
  /** Only events whose data contains this JSON. Default all. */
  where?: unknown;
  /** Be listed as present: on these topics, which the patterns must match, or with `true` on each topic named in full. */
  presence?: boolean | readonly string[];
  /** Keeps the cursor across reloads, usually in `sessionStorage`. A stored cursor wins over `since` and `replay`. */
  storage?: { getItem(key: string): string | null | undefined; setItem(key: string, value: string): void };
  /** The key in `storage`. Default: made of the gateway's address, the patterns and `where`. */
  storageKey?: string;
  /** Closes the subscription. */
  signal?: AbortSignal;
  /** Called when events may be missing. Default: the client's `onGap`, or else a `gap` error. */
  onGap?: (gap: Gap) => void;
  /** Called when the gateway refuses the subscription or its callback throws. Default: the client's `onError`. */
  onError?: (error: unknown) => void;
}

/** A running subscription. */
export interface Subscription {
  /** Resolves once it has caught up, or is closed before that. Rejects if the gateway refuses it. */
  readonly ready: Promise<void>;
  /** Where to resume with `since` so as to get what has not been handed over yet. Undefined until connected. */
  readonly cursor: number | undefined;
  /** Stops it: nothing more is handed over. */
  close(): void;
}

/** One subscription's place in the log. It outlives connections, and takes from each only what it has not had. */
export class Subscriber {
  readonly patterns: string[];
  readonly where: string | undefined;
  readonly presence: readonly string[];
  readonly sink: Sink;
  readonly ready: Promise<void>;
  /** The query that starts it, used until it has a cursor. */
  readonly start: { since?: string; replay?: string } = {};
  /** Everything up to here has gone to the sink. */
  cursor: number | undefined;
  /** Everything up to here has left the sink. */
  handed: number | undefined;
  caughtUp = false;
  /** The newest id taken. Ahead of the cursor during `replay=last`, which has to start over when it is cut. */
  #seen = 0;
  #settle!: (error?: PgcastError) => void;
  readonly #life = new AbortController();
  readonly ended = this.#life.signal;
  readonly #filter: unknown;
  readonly #options: SubscribeOptions;
  readonly #key: string;

  constructor(patterns: string | readonly string[], options: SubscribeOptions, sink: Sink, url: string) {
    // The gateway reads a comma as between patterns, and judges the rest of the spelling.
    this.patterns = String(patterns)
      .split(",")
      .map((pattern) => pattern.replace(/(^|\.)\*\*(?=\.|$)/g, "$1#"));
    this.where = JSON.stringify(options.where);
    const inFull = this.patterns.filter((pattern) => !/^\$|[*#]/.test(pattern));
    // With none in full, the gateway refuses the patterns and says why.
    this.presence = options.presence === true ? (inFull[0] ? inFull : this.patterns) : options.presence || [];
    this.sink = sink;
    this.#filter = this.where && JSON.parse(this.where);
    this.#options = options;
    this.#key = options.storageKey ?? `pgcast ${url} ${this.patterns} ${this.where ?? ""}`;
    this.ready = new Promise((resolve, reject) => {
      this.#settle = (error) => (error ? reject(error) : resolve());
    });
    this.ready.catch(() => {});

    const stored = options.storage?.getItem(this.#key);
    const { since, replay } = stored && /^\d{1,16}$/.test(stored) ? { since: stored, replay: undefined } : options;
    if (since !== undefined) this.start.since = String(since instanceof Date ? since.toJSON() : since);
    if (replay !== undefined) this.start.replay = String(replay);
  }

  wants({ id, topic, data }: ClientEvent): boolean {
    return (
      id > this.#seen &&
      this.patterns.some((pattern) => matches(pattern, topic)) &&
      (!this.where || contains(data, this.#filter))
    );
  }

  /** Takes a frame: an event that it wants, the id that the frame carried, or both. */
  take(event: ClientEvent | undefined, id: number | undefined): void {
    const cursor = id === undefined ? this.cursor : Math.max(id, this.cursor ?? 0);
    this.cursor = cursor;
    this.#seen = Math.max(this.#seen, cursor ?? 0, event?.id ?? 0);
    this.sink.put(event, () => {
      if (cursor === undefined || cursor === this.handed) return;
      this.handed = cursor;
      this.#options.storage?.setItem(this.#key, String(cursor));
    });
  }

  gap(gap: Gap): void {
    // A log that does not know the cursor may go on from a lower one.
    if (gap.reason === "unknown_cursor" && this.cursor) this.cursor = this.#seen = 0;
    this.sink.gap(gap);
  }

  live(): void {
    this.caughtUp = true;
    this.#settle();
  }

  end(error?: PgcastError): void {
    this.#life.abort();
    this.#settle(error);
    this.sink.end(error);
  }
}
