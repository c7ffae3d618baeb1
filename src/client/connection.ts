import { createParser, type EventSourceMessage } from "eventsource-parser";
import { PgcastError } from "../model/errors.ts";
import { type Endpoint, isRefusal, problemOf } from "./endpoint.ts";
import { parseEvent } from "./event.ts";
import type { Subscriber } from "./subscriber.ts";

/** How long a gateway may take to open a stream. After that, its heartbeat says how long it may be silent. */
const OPENING = 20_000;
/** Far below the delay at which a timer overflows and fires at once. */
const LONGEST_SILENCE = 1e9;
const FIRST_BACKOFF = 250;
const LONGEST_BACKOFF = 15_000;

/** What a connection leaves to whoever shares out the subscribers. */
export interface Owner {
  changed(): void;
  refused(connection: Connection, error: PgcastError): void;
  /** Gives subscribers a connection of their own. */
  separate(members: Subscriber[]): void;
}

/** The query that selects what `members` want, without a starting point. */
export function selection(members: Subscriber[]): URLSearchParams {
  const query = new URLSearchParams();
  for (const pattern of new Set(members.flatMap((member) => member.patterns).sort())) query.append("topic", pattern);
  for (const topic of new Set(members.flatMap((member) => member.presence).sort())) query.append("presence", topic);
  const first = members[0];
  // A stream has one filter. Where members differ, the gateway sends everything and each applies its own.
  if (first?.where && members.every((member) => member.where === first.where)) query.set("where", first.where);
  return query;
}

/**
 * One SSE stream, reopened until it is stopped. Members may leave at any time, but join only just before `start`:
 * a frame's id moves every member's cursor, which is right only if the request covered them all.
 */
export class Connection {
  readonly members: Set<Subscriber>;
  phase: "new" | "opening" | "live" | "waiting" | "stopped" = "new";
  /** Why the last attempt ended, until another has caught up. */
  error: PgcastError | undefined;
  /** The selection that was asked for. */
  asked = "";
  readonly #endpoint: Endpoint;
  readonly #owner: Owner;
  #attempt: AbortController | undefined;
  /** The watchdog while a stream is open, the backoff between streams. */
  #timer: ReturnType<typeof setTimeout> | undefined;
  #failures = 0;
  #retry = 0;
  #patience = OPENING;

  constructor(members: Subscriber[], endpoint: Endpoint, owner: Owner) {
    this.members = new Set(members);
    this.#endpoint = endpoint;
    this.#owner = owner;
  }

  stop(): void {
    this.phase = "stopped";
    this.#attempt?.abort();
    this.#attempt = undefined;
    clearTimeout(this.#timer);
  }

  /** Opens a stream now, in place of any that is open. */
  start(): void {
    this.stop();
    const attempt = new AbortController();
    this.#attempt = attempt;
    this.phase = "opening";
    this.#patience = OPENING;
    this.#retry = 0;
    this.#read(attempt).catch((cause) => {
      if (this.#attempt !== attempt) return;
      this.stop();
      this.phase = "waiting";
      this.error = cause instanceof PgcastError ? cause : ended("the connection was lost", cause);
      const backoff = Math.min(FIRST_BACKOFF * 2 ** this.#failures++, LONGEST_BACKOFF);
      this.#after(Math.max(this.#retry, (backoff * (1 + Math.random())) / 2), () => this.start());
      this.#owner.changed();
    });
  }

  async #read(attempt: AbortController): Promise<void> {
    const { signal } = attempt;
    await this.#makeRoom(attempt);
    const members = [...this.members];
    const query = selection(members);
    this.asked = String(query);
    // Members either all have cursors or all start the same way. Those ahead of the lowest skip what they have had.
    const since = Math.min(...members.map((member) => member.cursor ?? NaN));
    const start = new URLSearchParams(since >= 0 ? { since: String(since) } : members[0]?.start);
    const response = await this.#endpoint.request(`events?${query}&${start}`, { signal });
    if (!response.ok || !response.body || !response.headers.get("content-type")?.startsWith("text/event-stream")) {
      const error = await problemOf(response);
      if (!isRefusal(response) || signal.aborted) throw error;
      return this.#owner.refused(this, error);
    }

    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    const parser = createParser({
      onEvent: (frame) => this.#take(frame),
      onRetry: (milliseconds) => {
        this.#retry = milliseconds;
      },
    });
    for (;;) {
      const { value } = await reader.read();
      signal.throwIfAborted();
      if (value === undefined) throw ended("the connection was closed");
      parser.feed(value);
      await this.#makeRoom(attempt);
    }
  }

  /** Stops reading while the only member is full. One that has company moves out instead, so as to delay nobody. */
  async #makeRoom(attempt: AbortController): Promise<void> {
    for (const member of this.members) {
      if (!member.sink.full) continue;
      if (this.members.size > 1) {
        this.members.delete(member);
        this.#owner.separate([member]);
      } else {
        clearTimeout(this.#timer);
        await member.sink.full;
        break;
      }
    }
    attempt.signal.throwIfAborted();
    this.#after(this.#patience, () => attempt.abort(ended("the gateway fell silent")));
  }

  #take({ event: name, id, data }: EventSourceMessage): void {
    const event = name ? undefined : parseEvent(data);
    const control = name && JSON.parse(data);
    if (name === "pgcast:open") this.#patience = Math.min(control.heartbeat * 2 + 1000, LONGEST_SILENCE);
    // Decided before any callback runs, since a callback may change the event that it is given.
    const takers = new Set([...this.members].filter((member) => event && member.wants(event)));
    for (const member of this.members) {
      if (name === "pgcast:gap") member.gap(control);
      // The application may have closed it from `onGap`.
      if (this.members.has(member)) member.take(takers.has(member) ? event : undefined, id ? Number(id) : undefined);
      if (name === "pgcast:live") member.live();
    }
    if (name === "pgcast:live") {
      this.phase = "live";
      this.error = undefined;
      this.#failures = 0;
      this.#owner.changed();
    }
    if (name === "pgcast:close") {
      if (control.reason === "expired") {
        this.#endpoint.forgetToken();
        this.#retry = 0;
      }
      throw ended(control.reason);
    }
  }

  #after(milliseconds: number, run: () => void): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(run, milliseconds);
  }
}

function ended(reason: string, cause?: unknown): PgcastError {
  return new PgcastError("unavailable", `The stream ended: ${reason}.`, { cause });
}
