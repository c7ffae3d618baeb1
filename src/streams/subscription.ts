import { hasCode } from "../model/errors.ts";
import type { Entry, Gap } from "../model/event.ts";
import type { Start } from "../model/start.ts";
import { sleep } from "../model/wakeup.ts";
import type { Log } from "./log.ts";
import { lastOfEachTopic, nthNewest, stepForward } from "./replay.ts";
import type { Selection } from "./selection.ts";
import type { Follower, Tail } from "./tail.ts";

const MEMORY_STEP_BYTES = 256 * 1024;
const RETRY_MS = 500;

/** Where a subscription's events go: an SSE connection, or an iterator in this process. */
export interface Sink {
  /** Comes first. There is no cursor yet if a gap or a `last` snapshot follows. */
  open(cursor: number | undefined): void;
  /** `resumable` is false in a `last` snapshot, whose ids are no cursors. */
  events(entries: Entry[], resumable: boolean): void;
  gap(gap: Gap): void;
  /** The replay is done. Comes once. */
  live(cursor: number): void;
  /** The subscription has ended on this error. */
  fail(error: unknown): void;
  /** Whether it holds all that it may. It then gets nothing until it calls `resume`. */
  readonly full: boolean;
}

/**
 * One reader's way through the log. It replays in pages until it reaches the tail, and then follows that. When its sink
 * is full it leaves the tail and keeps only its cursor, so a slow reader costs no memory and misses nothing.
 */
export class Subscription implements Follower {
  /** True once it has ended. */
  aborted = false;
  readonly #tail: Tail;
  readonly #log: Log;
  readonly #selection: Selection;
  readonly #sink: Sink;
  /** Everything selected up to here has gone to the sink. */
  #cursor: number | undefined;
  #taken: Entry[] | undefined;
  #lastOffered = 0;
  #trimmedTold = 0;
  #following = false;
  #live: "too early" | "due" | "told" = "due";
  #resume: (() => void) | undefined;

  constructor(tail: Tail, log: Log, selection: Selection, sink: Sink) {
    this.#tail = tail;
    this.#log = log;
    this.#selection = selection;
    this.#sink = sink;
    tail.retain();
  }

  get patterns(): readonly string[] {
    return this.#selection.patterns;
  }

  /** The id that a client could resume from now, if there is one yet. */
  get cursor(): number | undefined {
    return this.#following ? Math.max(this.#cursor as number, this.#tail.cursor) : this.#cursor;
  }

  start(start: Start): void {
    void this.#open(start).then(
      () => this.#catchUp(),
      (error) => this.#fail(error),
    );
  }

  /** The sink has room again. */
  resume(): void {
    this.#resume?.();
    this.#resume = undefined;
  }

  close(): void {
    if (this.aborted) return;
    this.aborted = true;
    this.#leaveTail();
    this.#tail.release();
    this.resume();
  }

  offer(entry: Entry): boolean {
    if (entry.id === this.#lastOffered || entry.id <= (this.#cursor as number)) return false;
    this.#lastOffered = entry.id;
    try {
      if (!this.#selection.accepts(entry)) return false;
    } catch (error) {
      this.#fail(error);
      return false;
    }
    const first = !this.#taken;
    if (this.#taken) this.#taken.push(entry);
    else this.#taken = [entry];
    return first;
  }

  flush(): number {
    const entries = this.#taken as Entry[];
    this.#taken = undefined;
    if (!this.#following) return 0;
    this.#cursor = (entries.at(-1) as Entry).id;
    this.#sink.events(entries, true);
    if (this.#sink.full) this.fallBack();
    return entries.length;
  }

  fallBack(): void {
    this.#leaveTail();
    // Later, once the tail has finished moving.
    queueMicrotask(() => void this.#catchUp());
  }

  async #open(start: Start): Promise<void> {
    const tail = this.#tail;
    const known = start.kind === "cursor" && tail.healthy && start.cursor <= tail.cursor;
    if (known) void this.#holdLiveUntil(tail.refreshSoon());
    else await tail.refresh();
    if (this.aborted) return;
    const head = tail.cursor;

    if (start.kind === "now" || (start.kind === "time" && start.cursor >= head)) return this.#begin(head);
    if (start.kind === "unknown" || (start.kind === "cursor" && start.cursor > head)) {
      return this.#begin(head, { reason: "unknown_cursor", cursor: head });
    }
    if (start.kind === "last") return this.#sendSnapshot(head);

    let cursor = "cursor" in start ? start.cursor : 0;
    if (start.kind === "newest")
      cursor = ((await nthNewest(this.#log, this.#selection, { head, ...start }, this)) ?? 1) - 1;
    if (cursor >= tail.recent.floor) return this.#begin(cursor);

    // Whether a gap follows decides what `open` says, so the first page is read before it.
    const step = await stepForward(this.#log, this.#selection, cursor, 0);
    if (this.aborted) return;
    // Only a reader who named a place can miss something, and a time is never a lost id.
    const told = start.kind === "cursor" || (start.kind === "time" && step.trimmed > 0);
    const gap = step.gap && start.kind === "time" ? { ...step.gap, reason: "trimmed" as const } : step.gap;
    this.#begin(gap?.cursor ?? cursor, told ? gap : undefined);
    this.#trimmedTold = step.trimmed;
    this.#send("database", step.entries, step.cursor);
  }

  #begin(cursor: number, gap?: Gap): void {
    if (this.aborted) return;
    this.#cursor = cursor;
    this.#sink.open(gap ? undefined : cursor);
    if (gap) this.#tellGap(gap);
  }

  async #sendSnapshot(head: number): Promise<void> {
    const pages = lastOfEachTopic(this.#log, this.#selection, head, this);
    let page = await pages.next();
    if (!this.aborted) this.#sink.open(undefined);
    for (; !page.done && !this.aborted; page = await pages.next()) {
      this.#sink.events(page.value, false);
      await this.#room();
    }
    if (this.aborted) return;
    this.#cursor = head;
    this.#announceLive();
  }

  async #catchUp(): Promise<void> {
    const tail = this.#tail;
    while (!this.aborted) {
      try {
        const cursor = this.#cursor as number;
        if (this.#sink.full) await this.#room();
        else if (cursor < tail.recent.floor) await this.#stepThroughLog(cursor);
        else if (cursor < tail.cursor) this.#stepThroughMemory(cursor);
        else if (cursor > tail.cursor) await this.#awaitTail(cursor);
        else {
          // Nothing runs between the comparison and this, so no event can fall in between.
          this.#following = true;
          tail.follow(this);
          this.#announceLive();
          return;
        }
      } catch (error) {
        if (hasCode(error, "unavailable")) await sleep(RETRY_MS * (1 + Math.random()));
        else this.#fail(error);
      }
    }
  }

  async #stepThroughLog(cursor: number): Promise<void> {
    const step = await stepForward(this.#log, this.#selection, cursor, this.#trimmedTold);
    if (this.aborted) return;
    this.#trimmedTold = step.trimmed;
    if (step.gap) this.#tellGap(step.gap);
    this.#send("database", step.entries, step.cursor);
  }

  /** The tail notices lost commits only if it had read them, so it cannot vouch for a follower that is ahead of it. */
  async #awaitTail(cursor: number): Promise<void> {
    await this.#tail.refresh();
    if (cursor > this.#tail.cursor) await this.#stepThroughLog(cursor);
  }

  #stepThroughMemory(cursor: number): void {
    const selection = this.#selection;
    const entries = this.#tail.recent.after(cursor, MEMORY_STEP_BYTES);
    const selected = entries.filter((entry) => selection.matchesTopic(entry.topic) && selection.accepts(entry));
    this.#send("memory", selected, entries.at(-1)?.id ?? this.#tail.cursor);
  }

  #tellGap(gap: Gap): void {
    this.#tail.telemetry.observer?.gap(gap.reason);
    this.#sink.gap(gap);
  }

  #send(source: "memory" | "database", entries: Entry[], cursor: number): void {
    this.#tail.telemetry.observer?.replayed(source, entries.length);
    if (entries.length > 0 && !this.aborted) this.#sink.events(entries, true);
    this.#cursor = cursor;
  }

  /** Events flow meanwhile, but "live" vouches for everything that was committed before the subscription began. */
  async #holdLiveUntil(refreshed: Promise<void>): Promise<void> {
    this.#live = "too early";
    await refreshed;
    this.#live = "due";
    if (this.#following) this.#announceLive();
  }

  #announceLive(): void {
    if (this.#live !== "due") return;
    this.#live = "told";
    this.#sink.live(this.cursor as number);
  }

  async #room(): Promise<void> {
    if (!this.#sink.full || this.aborted) return;
    await new Promise<void>((resolve) => {
      this.#resume = resolve;
    });
  }

  #leaveTail(): void {
    this.#cursor = this.cursor;
    this.#following = false;
    this.#tail.unfollow(this);
  }

  #fail(error: unknown): void {
    if (this.aborted) return;
    this.close();
    this.#sink.fail(error);
  }
}
