import { type Database, interval } from "../db/database.ts";
import { PgcastError, quote } from "../model/errors.ts";
import type { Reporter } from "../model/reporter.ts";
import { checkTopic, MAX_TOPIC_BYTES } from "../model/topic.ts";
import { sleep, Wakeup } from "../model/wakeup.ts";

const REPORT_MS = 2000;
const RETRY_MS = 500;
const MAX_PRESENCE_TOPIC = MAX_TOPIC_BYTES - "$presence..leave".length;

/** Someone who is subscribed to a topic with `presence=1`, on any gateway and in any number of tabs. */
export interface Member {
  /** The `sub` of their token. */
  member: string;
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
  readonly #graceMs: number;
  readonly #closing: AbortSignal;
  readonly #host = crypto.randomUUID();
  /** Connections by "topic member". A topic holds no space. */
  readonly #connections = new Map<string, number>();
  readonly #changed = new Set<string>();
  readonly #wakeup = new Wakeup();
  /** Whether the next report must list everyone, as the database may not have what was reported before. */
  #whole = true;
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
    while (!this.#closing.aborted) {
      this.#wakeup.clear();
      const reported = await attempt(() => this.#report());
      // With nobody left, a report that failed needs no retry: the silence says the same.
      if (this.#connections.size === 0 && this.#changed.size === 0) break;
      if (!reported) await sleep(RETRY_MS, this.#closing);
      else if (!this.#whole) await this.#wakeup.wait(REPORT_MS, this.#closing);
    }
    this.#running = undefined;
  }

  async #report(): Promise<void> {
    const whole = this.#whole;
    const changed = [...this.#changed];
    const came = whole ? [...this.#connections.keys()] : changed.filter((seat) => this.#connections.has(seat));
    const went = changed.filter((seat) => !this.#connections.has(seat));
    this.#changed.clear();
    this.#whole = true;
    this.#whole = !(await this.#db.value<boolean>(
      "pgcast.report_presence($1::uuid, $2::json, $3::json, $4::boolean, $5::interval)",
      [this.#host, JSON.stringify(came.map(toSeat)), JSON.stringify(went.map(toSeat)), whole, interval(this.#graceMs)],
    ));
  }
}

function toSeat(seat: string): Seat {
  const space = seat.indexOf(" ");
  return { topic: seat.slice(0, space), member: seat.slice(space + 1) };
}
