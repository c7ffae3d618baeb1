import { PgcastError, quote } from "./errors.ts";
import { invalidOption } from "./options.ts";
import { parseTime } from "./time.ts";

/** Where to start reading: after the event with this id, or at this time (a Date or an ISO string). */
export type Since = number | string | Date;

/** What to send before live events: the newest N, `"all"` that is retained, or the `"last"` event of each topic. */
export type Replay = number | "all" | "last";

/** Where a subscription begins. */
export type Start =
  | { kind: "now" | "all" | "last" | "unknown" }
  | { kind: "cursor" | "time"; cursor: number }
  | { kind: "newest"; count: number };

/** Reads an event id, or nothing if the value is not one. */
export function parseCursor(value: unknown): number | undefined {
  const cursor = typeof value === "string" && /^\d{1,16}$/.test(value) ? Number(value) : value;
  return typeof cursor === "number" && Number.isSafeInteger(cursor) && cursor >= 0 ? cursor : undefined;
}

export function parseStart(since: unknown, replay: unknown): Start {
  if (since === undefined) return parseReplay(replay);
  if (replay !== undefined) {
    throw new PgcastError("invalid_option", "since and replay both say where to start. Give one of them.");
  }
  const cursor = parseCursor(since);
  if (cursor !== undefined) return { kind: "cursor", cursor };
  const time = parseTime(since);
  if (time !== undefined) return { kind: "time", cursor: Math.min(Math.max(time - 1, 0), Number.MAX_SAFE_INTEGER) };
  throw new PgcastError(
    "invalid_cursor",
    `since: ${quote(since)} is not a cursor. Give an event id, or an ISO time with its zone like "2027-01-31T09:00:00Z".`,
  );
}

/** A client sends its last id unasked and cannot correct it, so a malformed one is a gap and not an error. */
export function resumeFrom(lastEventId: string): Start {
  const cursor = parseCursor(lastEventId);
  return cursor === undefined ? { kind: "unknown" } : { kind: "cursor", cursor };
}

function parseReplay(replay: unknown): Start {
  if (replay === "all" || replay === "last") return { kind: replay };
  const count = parseCursor(replay ?? 0);
  if (count === undefined) throw invalidOption("replay", replay, 'a count of events, "all" or "last"');
  return count === 0 ? { kind: "now" } : { kind: "newest", count };
}
