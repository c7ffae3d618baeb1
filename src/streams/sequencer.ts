import type { Database } from "../db/database.ts";
import { Overdue } from "../db/deadline.ts";
import type { Notices } from "../db/notices.ts";
import type { Session } from "../db/session.ts";
import { coalesce } from "../model/coalesce.ts";
import { Entry } from "../model/event.ts";
import type { Reporter } from "../model/reporter.ts";
import { sleep, Wakeup } from "../model/wakeup.ts";

/** A round that moves thousands of large events can take a while. */
const ROUND_TIMEOUT_MS = 60_000;
/** Rounds that find nothing before the leader goes to sleep. While it is awake no publisher pays for a NOTIFY. */
const EMPTY_ROUNDS = 2;
/** A round costs much the same for one event as for fifty, so the busier the publishers, the longer between rounds. */
const PAUSE_MS_AN_EVENT = 0.4;
const MAX_PAUSE_MS = 15;
/** A round of so few has kept up, and the next follows at once. */
const FEW_EVENTS = 5;
/** How long the leader keeps looking with no pause while events come close together. A timer would be too coarse. */
const EAGER_MS = 2;
const RETRY_MS = 250;
const CONTEND_MS = 1000;

interface Round {
  moved: number;
  more: boolean;
  last_id: number | null;
  after_id: number | null;
  events: ConstructorParameters<typeof Entry>[] | null;
}

/**
 * Moves committed events from the outbox to the log. Any process may, and all do at each poll, so none is needed.
 * To be prompt, one of them leads: it keeps sequencing while there is work, and otherwise sleeps until the bell rings.
 */
export class Sequencer {
  readonly #db: Database;
  readonly #notices: Notices;
  readonly #bell = new Wakeup();
  #backlog = false;

  constructor(db: Database, notices: Notices) {
    this.#db = db;
    this.#notices = notices;
  }

  /** Sequences everything that was committed before the call. Resolves to how many rows that moved. */
  readonly catchUp = coalesce(async (): Promise<number> => {
    let moved = 0;
    do moved += await this.round();
    while (this.#backlog);
    return moved;
  });

  /** Runs one round. `seen` is an id that this process has read and the log no longer reaches. */
  async round(seen = 0): Promise<number> {
    const timeout = this.#backlog ? ROUND_TIMEOUT_MS : undefined;
    const round = await this.#db
      .value<Round>("pgcast.sequence($1::bigint)", [seen], { timeout })
      .catch((error: Error) => {
        // Only a round that ran out of time earns the next one more, which is also how long a dead connection would hold it.
        this.#backlog = error.cause instanceof Overdue;
        throw error;
      });
    this.#backlog = round.more;
    if (round.events?.length) {
      const entries = round.events.map((fields) => new Entry(...fields));
      this.#notices.emit("sequenced", round.after_id as number, entries);
    }
    if (round.last_id !== null) this.#notices.emit("log", round.last_id);
    // The database's own word to this process's readers would not arrive.
    if (round.moved > 0 && !this.#notices.listening) this.#notices.emit("queue");
    return round.moved;
  }

  async run(session: Session | undefined, reporter: Reporter, signal: AbortSignal): Promise<void> {
    const attempt = reporter.guard({ doing: "sequencing" });
    let following = false;
    const ring = (): void => {
      // While another process leads, the bell is for it.
      if (!following || !this.#notices.listening) this.#bell.wake();
    };
    this.#notices.on("bell", ring);
    while (!signal.aborted) {
      const worked = await attempt(async () => {
        const connected = this.#notices.listening;
        const leading = await session?.tryLock("leader");
        following = connected && !leading;
        await (session && leading ? this.#lead(session, signal) : this.catchUp());
      });
      // A failed round may have used up the only ring.
      if (!worked) await this.#bell.wait(RETRY_MS, signal);
      else if (session && following) await this.#follow(session, signal);
      else await this.#bell.wait(this.#notices.pollInterval, signal);
    }
    this.#notices.off("bell", ring);
  }

  /** Waits for the next poll, or less if the lead falls vacant: with no leader asleep, no publisher rings. */
  async #follow(session: Session, signal: AbortSignal): Promise<void> {
    for (let left = this.#notices.pollInterval; ; left -= CONTEND_MS) {
      await this.#bell.wait(Math.min(left, CONTEND_MS), signal);
      if (left <= CONTEND_MS || signal.aborted || !this.#notices.listening || (await session.tryLock("leader"))) return;
    }
  }

  async #lead(session: Session, signal: AbortSignal): Promise<void> {
    let empty = 0;
    let eagerUntil = 0;
    while (session.holds("leader") && !signal.aborted) {
      this.#bell.clear();
      const moved = await this.catchUp();
      if (moved > 0) {
        empty = 0;
        if (session.holds("bell")) await session.unlock("bell");
        else eagerUntil = performance.now() + EAGER_MS;
        if (moved > FEW_EVENTS) await sleep(Math.min(moved * PAUSE_MS_AN_EVENT, MAX_PAUSE_MS), signal);
      } else if (session.holds("bell")) await this.#bell.wait(this.#notices.pollInterval, signal);
      else if (performance.now() > eagerUntil) {
        // Getting the bell's lock proves that every commit that did not ring is visible, so one more round finds them all.
        const asleep = ++empty >= EMPTY_ROUNDS && (await session.tryLock("bell"));
        if (!asleep) await sleep(Math.min(empty, MAX_PAUSE_MS), signal);
      }
    }
  }
}
