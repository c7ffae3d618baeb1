import { type Database, interval } from "../db/database.ts";
import { PgcastError, quote } from "../model/errors.ts";
import type { Reporter } from "../model/reporter.ts";
import { checkTopic, MAX_TOPIC_BYTES } from "../model/topic.ts";
import { sleep, Wakeup } from "../model/wakeup.ts";

const REPORT_MS = 2000;
const RETRY_MS = 500;
/** A report holds a lock that every gateway needs, so a crowd is reported in parts. */
const SEATS_PER_REPORT = 2000;
const MAX_PRESENCE_TOPIC = MAX_TOPIC_BYTES - "$presence..leave".length;

/** Someone who is subscribed to a topic with `presence`, on any gateway and in any number of tabs. */
export interface Member {
  /** The `sub` of their token. */
  member: string;
  /** When their join was published. */
  joinedAt: Date;
}

interface Seat {
  topic: string;
  member: string;
}

export async function listMembers(db: Database, topic: string): Promise<Member[]> {
  const rows = await db.query<[string, string]>(
    "select member, date_part('epoch', joined_at)::text from pgcast.members where topic = $1 order by joined_at, member",
    [checkTopic(topic)],
  );
  return rows.map(([member, joinedAt]) => ({ member, joinedAt: new Date(Number(joinedAt) * 1000) }));
}

export function checkPresenceTopic(topic: string): string {
  if (Buffer.byteLength(topic) <= MAX_PRESENCE_TOPIC && !topic.startsWith("$")) return topic;
  throw new PgcastError(
    "invalid_topic",
    `${quote(topic)} cannot have presence. Use your own topic of at most ${MAX_PRESENCE_TOPIC} bytes.`,
  );
}

/** Tells the database who is connected to this gateway, and that the gateway lives. */
export class Attendance {
  readonly #db: Database;
  readonly #reporter: Reporter;
  readonly #closing: AbortSignal;
  readonly #host = crypto.randomUUID();
  /** Connections by "topic member". A topic holds no space. */
  readonly #connections = new Map<string, number>();
  readonly #changed = new Set<string>();
  readonly #wakeup = new Wakeup();
  #graceMs: number;
  #reports = 0;
  #running: Promise<void> | undefined;

  constructor(db: Database, reporter: Reporter, graceMs: number, closing: AbortSignal) {
    this.#db = db;
    this.#reporter = reporter;
    this.#graceMs = graceMs;
    this.#closing = closing;
  }

  /** Counts one connection of `member` to `topics`, until the function that it returns is called. */
  join(topics: readonly string[], member: string): () => void {
    const count = (change: number): void => {
      for (const topic of topics) this.#count(`${topic} ${member}`, change);
      this.#wakeup.wake();
      this.#running ??= this.#run();
    };
    count(1);
    return () => count(-1);
  }

  /** Gives those who leave from now on this much longer to come back. */
  extendGrace(milliseconds: number): void {
    this.#graceMs += milliseconds;
  }

  /** Resolves once everyone who has left has been reported, if nobody is left. */
  async settled(): Promise<void> {
    if (this.#connections.size === 0) await this.#running;
  }

  #count(seat: string, change: number): void {
    const before = this.#connections.get(seat) ?? 0;
    if (before + change === 0) this.#connections.delete(seat);
    else this.#connections.set(seat, before + change);
    if (before === 0 || before + change === 0) this.#changed.add(seat);
  }

  async #run(): Promise<void> {
    const attempt = this.#reporter.guard({ doing: "reporting presence" });
    for (;;) {
      this.#wakeup.clear();
      const reported = await attempt(() => this.#report());
      if (reported && this.#changed.size > 0) continue;
      // With nobody left, a report that failed needs no retry: the silence says the same.
      if (this.#connections.size === 0 || this.#closing.aborted) break;
      await (reported ? this.#wakeup.wait(REPORT_MS, this.#closing) : sleep(RETRY_MS, this.#closing));
    }
    this.#running = undefined;
  }

  async #report(): Promise<void> {
    const seats: string[] = [];
    for (const seat of this.#changed) {
      this.#changed.delete(seat);
      if (seats.push(seat) === SEATS_PER_REPORT) break;
    }
    const list = (present: boolean): string =>
      JSON.stringify(seats.filter((seat) => this.#connections.has(seat) === present).map(toSeat));
    let known = false;
    try {
      known = await this.#db.value<boolean>(
        "pgcast.report_presence($1::uuid, $2::bigint, $3::json, $4::json, $5::interval)",
        [this.#host, ++this.#reports, list(true), list(false), interval(this.#graceMs)],
      );
    } catch (error) {
      for (const seat of seats) this.#changed.add(seat);
      throw error;
    } finally {
      // The database may lack anything that was reported before. Hearing of a seat twice does no harm.
      if (!known) for (const seat of this.#connections.keys()) this.#changed.add(seat);
    }
  }
}

function toSeat(seat: string): Seat {
  const space = seat.indexOf(" ");
  return { topic: seat.slice(0, space), member: seat.slice(space + 1) };
}
