import type { PgcastError } from "../model/errors.ts";
import { Connection, type Owner, selection } from "./connection.ts";
import type { Endpoint } from "./endpoint.ts";
import type { Subscriber } from "./subscriber.ts";

/**
 * What a client is doing: `idle` with no subscription, `connecting` while a new one catches up, `live`,
 * `reconnecting` after a failure, `paused` in a hidden tab, or `closed` for good.
 */
export type ClientState = "idle" | "connecting" | "live" | "reconnecting" | "paused" | "closed";

/** nginx refuses a request line past 8 KB. */
const LONGEST_QUERY = 6000;
const LONGEST_START = 2000;

/**
 * Shares connections among subscribers. A newcomer catches up on a connection of its own, so that its replay, its gap
 * and its refusal touch nobody else. Connections that have caught up merge into one, from their lowest cursor.
 */
export class Multiplexer implements Owner {
  state: ClientState = "idle";
  readonly #connections = new Set<Connection>();
  readonly #endpoint: Endpoint;
  readonly #onState: (state: ClientState, error?: PgcastError) => void;
  /** The fewest patterns that were refused together. Merging up to that many again would never end. */
  #tooMany = Infinity;
  #paused = false;
  #scheduled = false;
  #error: PgcastError | undefined;

  constructor(endpoint: Endpoint, onState: (state: ClientState, error?: PgcastError) => void) {
    this.#endpoint = endpoint;
    this.#onState = onState;
  }

  get members(): Subscriber[] {
    return [...this.#connections].flatMap((connection) => [...connection.members]);
  }

  add(member: Subscriber): void {
    this.#connections.add(new Connection([member], this.#endpoint, this));
    this.changed();
  }

  remove(member: Subscriber, error?: PgcastError): void {
    for (const connection of this.#connections) connection.members.delete(member);
    this.#tooMany = Infinity;
    this.changed();
    member.end(error);
  }

  /** Gives subscriptions that start "from now" a moment to be accepted, so that they hear a publish that follows. */
  async started(): Promise<void> {
    const starting = this.members.filter((member) => member.cursor === undefined);
    let timer: ReturnType<typeof setTimeout> | undefined;
    await new Promise((resolve) => {
      timer = setTimeout(resolve, LONGEST_START);
      Promise.allSettled(starting.map((member) => member.ready)).then(resolve);
    });
    clearTimeout(timer);
  }

  close(): void {
    if (this.state === "closed") return;
    for (const member of this.members) this.remove(member);
    this.state = "closed";
    this.#onState(this.state);
  }

  pause(): void {
    this.#paused = true;
    this.changed();
  }

  resume(): void {
    this.#paused = false;
    this.retry();
  }

  /** Cuts short any backoff. */
  retry(): void {
    for (const connection of this.#connections) {
      if (!this.#paused && (connection.phase === "waiting" || connection.phase === "stopped")) connection.start();
    }
    this.changed();
  }

  separate(members: Subscriber[]): void {
    const connection = new Connection(members, this.#endpoint, this);
    this.#connections.add(connection);
    connection.start();
    this.changed();
  }

  refused(connection: Connection, error: PgcastError): void {
    const members = [...connection.members];
    const query = selection(members);
    // The cause may have left while the answer was on its way.
    if (String(query) !== connection.asked) {
      connection.start();
    } else if (members.length > 1 && error.code !== "unauthorized") {
      // Halving finds the members at fault, or a number of patterns that the gateway takes.
      this.#tooMany = Math.min(this.#tooMany, query.getAll("topic").length);
      connection.members.clear();
      this.separate(members.splice(members.length >> 1));
      this.separate(members);
    } else {
      for (const member of members) this.remove(member, error);
    }
  }

  /** Rearranges once for all that happens in a tick, and never in the middle of a chunk. */
  changed(): void {
    if (this.#scheduled) return;
    this.#scheduled = true;
    queueMicrotask(() => {
      this.#scheduled = false;
      this.#merge();
      this.#report();
    });
  }

  #merge(): void {
    const hosts = new Map<string, Connection>();
    const grown = new Set<Connection>();
    for (const connection of this.#connections) {
      const key = mergeKey(connection);
      const host = key && hosts.get(key);
      if (host && this.#fit([...host.members, ...connection.members])) {
        for (const member of connection.members) host.members.add(member);
        connection.members.clear();
        grown.add(host);
      } else if (key) {
        hosts.set(key, connection);
      }
    }
    for (const connection of this.#connections) {
      const { phase, asked } = connection;
      const members = [...connection.members];
      if (members.length === 0) this.#connections.delete(connection);
      // Even in a hidden tab a newcomer connects once: without a cursor it could not catch up later.
      if (members.every((member) => this.#paused && member.caughtUp)) {
        connection.stop();
      } else if (
        phase === "new" ||
        grown.has(connection) ||
        (phase === "live" && asked !== String(selection(members)))
      ) {
        // One that is still catching up is left to finish, or constant change could keep it from ever doing so.
        connection.start();
      }
    }
  }

  #fit(members: Subscriber[]): boolean {
    const query = selection(members);
    return query.getAll("topic").length < this.#tooMany && String(query).length < LONGEST_QUERY;
  }

  #report(): void {
    const { members } = this;
    const error = this.#paused ? undefined : [...this.#connections].find((connection) => connection.error)?.error;
    let state: ClientState = members.every((member) => member.caughtUp) ? "live" : "connecting";
    if (error) state = "reconnecting";
    if (this.#paused) state = "paused";
    if (members.length === 0) state = "idle";
    if (this.state === "closed" || (state === this.state && error?.message === this.#error?.message)) return;
    this.state = state;
    this.#error = error;
    this.#onState(state, error);
  }
}

/** Connections with the same key can become one: those that have caught up, and new ones that start alike. */
function mergeKey({ phase, members: [member] }: Connection): string | undefined {
  if (!member) return undefined;
  if (phase === "live") return phase;
  if (phase !== "new") return undefined;
  // The gateway picks what to replay after filtering, and counts the newest N over all of a stream's patterns.
  const { replay } = member.start;
  return JSON.stringify([member.start, replay && member.where, Number(replay) && member.patterns]);
}
