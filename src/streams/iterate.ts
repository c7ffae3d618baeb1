import { PgcastError } from "../model/errors.ts";
import type { Entry, Event, Gap } from "../model/event.ts";
import { MIB } from "../model/limits.ts";
import type { Replay, Since } from "../model/start.ts";
import { Wakeup } from "../model/wakeup.ts";
import type { Sink, Subscription } from "./subscription.ts";

/** The options of `bus.subscribe`. */
export interface SubscribeOptions {
  /** Starts after this cursor, or at this time. Default: from now. */
  since?: Since;
  /** Starts with past events instead: the newest N, "all", or the "last" of each topic. */
  replay?: Replay;
  /** Only events whose data contains this, as Postgres's `@>` has it. */
  where?: unknown;
  /** Ends the loop. */
  signal?: AbortSignal;
  /** Is told, and awaited, where events may be missing. Without it a gap throws. */
  onGap?: (gap: Gap) => unknown;
}

/** The events of `bus.subscribe`. Leaving a `for await` loop ends the subscription. */
export interface EventStream<E = Event> extends AsyncIterableIterator<E> {
  /** Resolves once the start is fixed, so that any event published from then on will arrive. */
  readonly ready: Promise<void>;
  /** Ends the subscription. */
  return(): Promise<IteratorResult<E>>;
}

const DONE = { done: true, value: undefined } as const;

/** A subscription in this process. It starts at once, and holds a bounded number of events until they are asked for. */
export class EventIterator implements Sink, EventStream {
  readonly ready: Promise<void>;
  readonly #subscription: Subscription;
  readonly #onGap: ((gap: Gap) => unknown) | undefined;
  readonly #signals: AbortSignal[];
  readonly #wakeup = new Wakeup();
  #items: (Entry | Gap)[] = [];
  #bytes = 0;
  #failure: { error: unknown } | undefined;
  #ended = false;
  #turn: Promise<unknown> = Promise.resolve();
  #opened: () => void = () => {};
  #refused: (error: unknown) => void = () => {};

  constructor(subscribe: (sink: Sink) => Subscription, signals: AbortSignal[], onGap?: (gap: Gap) => unknown) {
    this.ready = new Promise((resolve, reject) => {
      this.#opened = resolve;
      this.#refused = reject;
    });
    // The loop throws the same error, so nobody has to await this.
    this.ready.catch(() => {});
    this.#subscription = subscribe(this);
    this.#onGap = onGap;
    this.#signals = signals;
    for (const signal of signals) signal.addEventListener("abort", this.#end);
    if (signals.some((signal) => signal.aborted)) this.#end();
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  next(): Promise<IteratorResult<Event>> {
    const next = this.#turn.then(() => this.#take());
    this.#turn = next.catch(this.#end);
    return next;
  }

  async return(): Promise<IteratorResult<Event>> {
    this.#end();
    return DONE;
  }

  get full(): boolean {
    return this.#bytes > MIB;
  }

  open(): void {
    this.#opened();
  }

  events(entries: Entry[]): void {
    for (const entry of entries) {
      this.#items.push(entry);
      this.#bytes += entry.size;
    }
    this.#wakeup.wake();
  }

  gap(gap: Gap): void {
    this.#items.push(gap);
    this.#wakeup.wake();
  }

  live(): void {}

  fail(error: unknown): void {
    this.#failure = { error };
    this.#refused(error);
    this.#wakeup.wake();
  }

  async #take(): Promise<IteratorResult<Event>> {
    while (!this.#ended) {
      const item = this.#items.shift();
      if (item && "id" in item) {
        this.#bytes -= item.size;
        if (this.#bytes < MIB / 2) this.#subscription.resume();
        return { done: false, value: item.toEvent() };
      }
      if (item) await this.#reportGap(item);
      else if (this.#failure) throw this.#failure.error;
      else await this.#wakeup.wait(Number.POSITIVE_INFINITY);
    }
    return DONE;
  }

  #reportGap(gap: Gap): unknown {
    if (this.#onGap) return this.#onGap(gap);
    const cause =
      gap.reason === "trimmed" ? "retention has removed events after the cursor" : "this log does not know the cursor";
    throw new PgcastError(
      "gap",
      `Events may be missing (${gap.reason}): ${cause}. Pass onGap to reload your state and go on.`,
    );
  }

  readonly #end = (): void => {
    this.#ended = true;
    this.#items = [];
    this.#subscription.close();
    for (const signal of this.#signals) signal.removeEventListener("abort", this.#end);
    this.#opened();
    this.#wakeup.wake();
  };
}
