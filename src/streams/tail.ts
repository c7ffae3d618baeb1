import type { Notices } from "../db/notices.ts";
import { coalesce } from "../model/coalesce.ts";
import type { Entry } from "../model/event.ts";
import type { Reporter } from "../model/reporter.ts";
import type { Telemetry } from "../model/telemetry.ts";
import { sleep, Wakeup } from "../model/wakeup.ts";
import type { Log } from "./log.ts";
import { PatternIndex } from "./pattern-index.ts";
import { Recent } from "./recent.ts";
import type { Sequencer } from "./sequencer.ts";

const RETRY_MS = 250;
/** With no reader for this long, the process stops reading the log. */
const LINGER_MS = 60_000;
const MAX_PAUSE_MS = 25;
const MAX_CROWD_PAUSE_MS = 500;

/** A subscription as the tail sees it while it is live. */
export interface Follower {
  readonly patterns: readonly string[];
  /** Offers an event that matches, perhaps once for each pattern. Returns true for the first taken since `flush`. */
  offer(entry: Entry): boolean;
  /** Delivers what was taken, and returns how many events that was. */
  flush(): number;
  /** The tail cannot vouch for what follows its cursor, so the follower must ask the log. */
  fallBack(): void;
}

export interface TailParts {
  log: Log;
  sequencer: Sequencer;
  notices: Notices;
  reporter: Reporter;
  telemetry: Telemetry;
  signal: AbortSignal;
}

/** Reads the log once for the whole process, and hands each event to the live subscriptions that match it. */
export class Tail {
  readonly recent = new Recent();
  readonly telemetry: Telemetry;
  /** Every event up to here has been offered to the followers. */
  cursor = 0;
  /** Whether the last read worked and the next is on its way. */
  healthy = false;
  readonly #parts: TailParts;
  readonly #index = new PatternIndex<Follower>();
  readonly #followers = new Set<Follower>();
  readonly #wakeup = new Wakeup();
  #readers = 0;
  #lastUsed = 0;
  #running: Promise<void> | undefined;
  #started = false;
  #reading = false;
  #pauseMs = 0;
  #announced = 0;
  #crowd: { size: number; refreshed: Promise<void> } | undefined;
  #nextCrowdAt = 0;

  constructor(parts: TailParts) {
    this.#parts = parts;
    this.telemetry = parts.telemetry;
  }

  /** Keeps the tail reading until `release`. */
  retain(): void {
    this.#readers++;
    this.#running ??= this.#run();
  }

  release(): void {
    this.#readers--;
    this.#lastUsed = performance.now();
  }

  async stopped(): Promise<void> {
    await this.#running;
  }

  /** Brings the cursor past everything that was committed before the call. */
  readonly refresh = coalesce(async (): Promise<void> => {
    await this.#parts.sequencer.catchUp();
    await this.#read();
  });

  /**
   * A `refresh` for those who can wait, which never rejects. The more callers shared the last one, the later the next
   * begins, so that thousands who reconnect at once cost a few queries.
   */
  refreshSoon(): Promise<void> {
    this.#crowd ??= { size: 0, refreshed: this.#refreshForCrowd() };
    this.#crowd.size++;
    return this.#crowd.refreshed;
  }

  follow(follower: Follower): void {
    this.#followers.add(follower);
    for (const pattern of follower.patterns) this.#index.add(pattern, follower);
  }

  unfollow(follower: Follower): void {
    if (!this.#followers.delete(follower)) return;
    for (const pattern of follower.patterns) this.#index.delete(pattern, follower);
  }

  async #refreshForCrowd(): Promise<void> {
    await sleep(Math.max(this.#nextCrowdAt - performance.now(), 0), this.#parts.signal);
    this.#nextCrowdAt = performance.now() + Math.min(2 * (this.#crowd?.size ?? 0), MAX_CROWD_PAUSE_MS);
    this.#crowd = undefined;
    // The tail's own loop meets the same failure, and reports it.
    await this.refresh().catch(() => {});
  }

  async #run(): Promise<void> {
    const { notices, reporter, signal } = this.#parts;
    const attempt = reporter.guard({ doing: "reading the log" });
    const hear = (id = Number.POSITIVE_INFINITY): void => {
      this.#announced = Math.max(this.#announced, id);
      if (id > this.cursor) this.#wakeup.wake();
    };
    notices.on("log", hear).on("sequenced", this.#take);
    while (!signal.aborted && (this.#readers > 0 || performance.now() < this.#lastUsed + LINGER_MS)) {
      this.#announced = 0;
      await attempt(this.healthy ? this.#read : this.refresh);
      if (this.#pauseMs > 0) await sleep(this.#pauseMs, signal);
      if (this.#announced <= this.cursor) this.#wakeup.clear();
      await this.#wakeup.wait(this.healthy ? notices.pollInterval : RETRY_MS, signal);
    }
    notices.off("log", hear).off("sequenced", this.#take);
    this.recent.reset(Number.POSITIVE_INFINITY);
    this.healthy = this.#started = false;
    this.#running = undefined;
  }

  /** Saves a read, where the events that this process has just sequenced are the very next. */
  readonly #take = (after: number, entries: Entry[]): void => {
    if (after !== this.cursor || !this.healthy || this.#reading || this.#pauseMs > 0) return;
    this.#deliver(entries, (entries.at(-1) as Entry).id);
  };

  readonly #read = coalesce(async (): Promise<void> => {
    this.#reading = true;
    try {
      if (!this.#started) {
        this.#skipTo(await this.#parts.log.recentCursor());
        this.#started = true;
      }
      // Under steady load the end keeps moving, so aim at where it was.
      const target = await this.#readPage();
      while (this.cursor < target && !this.#parts.signal.aborted) await this.#readPage();
      this.healthy = true;
    } catch (error) {
      this.healthy = false;
      throw error;
    } finally {
      this.#reading = false;
    }
  });

  /** Returns the head of the log. */
  async #readPage(): Promise<number> {
    const { log, sequencer } = this.#parts;
    const page = await log.everythingAfter(this.cursor);
    if (page.head < this.cursor) {
      // The database lost commits. Recording that also moves its ids past every id that this process has sent.
      await sequencer.round(this.cursor);
      return this.#readPage();
    }
    if (page.lostUntil > 0 || page.trimmed > this.cursor) {
      this.#skipTo(page.head);
      return page.head;
    }
    this.recent.raiseFloor(Math.max(page.trimmed, page.lastBreak));
    this.#deliver(page.entries, page.more ? (page.entries.at(-1) as Entry).id : page.head);
    return page.head;
  }

  #skipTo(cursor: number): void {
    for (const follower of this.#followers) follower.fallBack();
    this.cursor = cursor;
    this.recent.reset(cursor);
  }

  #deliver(entries: Entry[], cursor: number): void {
    const startedAt = performance.now();
    this.recent.add(entries);
    const touched: Follower[] = [];
    const matched = new Map<string, Set<Follower>[]>();
    for (const entry of this.#followers.size > 0 ? entries : []) {
      const groups = matched.get(entry.topic) ?? this.#index.match(entry.topic);
      matched.set(entry.topic, groups);
      for (const group of groups) for (const follower of group) if (follower.offer(entry)) touched.push(follower);
    }
    // Until the flush is over the cursor stays behind, so that one who leaves during it is not taken to have these.
    let deliveries = 0;
    for (const follower of touched) deliveries += follower.flush();
    this.cursor = cursor;
    if (this.healthy && entries.length > 0) this.telemetry.fannedOut(entries, deliveries);
    // After a wide fan-out in a busy spell, publishers get the event loop, and their events then share the next write.
    const busyMs = performance.now() - startedAt;
    this.#pauseMs = entries.length > 1 && busyMs > 2 ? Math.min(busyMs, MAX_PAUSE_MS) : 0;
  }
}
