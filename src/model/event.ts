import { type Exact, parseExactly } from "./where.ts";

/** An event, as a subscriber or `history` gives it. */
export interface Event<Data = unknown, Topic extends string = string> {
  /** The event's place in the one order that all subscribers see, and the cursor to resume after it. */
  readonly id: number;
  /** The topic that it was published to. */
  readonly topic: Topic;
  /** What was published, parsed. */
  readonly data: Data;
  /** The strings that travel with the data. */
  readonly headers: Record<string, string>;
  /** `data` as the JSON text that was published, for numbers that a double cannot hold. */
  readonly json: string;
}

/** Why a stream may have skipped events: retention removed them, or this log does not know the cursor. */
export type GapReason = "trimmed" | "unknown_cursor";

/** A hole in a subscription, which goes on from `cursor`. */
export interface Gap {
  /** "trimmed": retention removed events. "unknown_cursor": this log never had the cursor, as after a restore. */
  readonly reason: GapReason;
  /** Where the subscription goes on from. */
  readonly cursor: number;
}

/** An event as the log holds it, still text. One entry serves every subscriber in the process. */
export class Entry {
  readonly id: number;
  readonly topic: string;
  readonly data: string;
  readonly headers: string;
  readonly audience: readonly string[] | null;
  #exact: Exact | undefined;

  constructor(id: number, topic: string, data: string, headers: string, audience: readonly string[] | null) {
    this.id = id;
    this.topic = topic;
    this.data = data;
    this.headers = headers;
    this.audience = audience;
  }

  /** Roughly the memory that the entry takes, in bytes. */
  get size(): number {
    return this.data.length + this.headers.length + this.topic.length + (this.audience?.length ?? 0) * 64 + 100;
  }

  /** The data, parsed once for all the `where` filters that look at it. */
  get exact(): Exact {
    this.#exact ??= parseExactly(this.data);
    return this.#exact;
  }

  /** A copy that its receiver is free to change. */
  toEvent(): Event {
    const { id, topic } = this;
    return withJson({ id, topic, data: JSON.parse(this.data), headers: JSON.parse(this.headers) }, this.data);
  }
}

/** Adds `json` where logging, spreading or comparing the object does not see it. */
export function withJson<T extends object>(object: T, json: string): T & { readonly json: string } {
  return Object.defineProperty(object, "json", { value: json }) as T & { readonly json: string };
}

/** Writes an object as JSON, with `json` as the untouched text of its `data`. */
export function stringifyWithData(object: object & { readonly json: string }): string {
  const members = Object.entries(object).filter(([, value]) => value !== undefined);
  return `{${members.map(([key, value]) => `"${key}":${key === "data" ? object.json : JSON.stringify(value)}`).join(",")}}`;
}

/** The one-line JSON form of an event. */
export function stringifyEntry({ id, topic, data, headers }: Entry): string {
  return `{"id":${id},"topic":${JSON.stringify(topic)},"data":${data},"headers":${headers}}`;
}
