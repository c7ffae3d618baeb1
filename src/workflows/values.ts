// The names, ids and JSON values that workflows, schedules and batches share.
import { encodeData, type RawJson } from "../model/data.ts";
import { PgcastError, quote } from "../model/errors.ts";
import type { Limits } from "../model/limits.ts";
import { checkId, checkInteger } from "../model/options.ts";

/** A value as it comes back from JSON: a Date, for one, is then a string. */
export type Stored<T> = T extends RawJson
  ? unknown
  : T extends { toJSON(): infer Json }
    ? Json
    : T extends bigint
      ? number
      : T extends object
        ? { [Key in keyof T]: Stored<T[Key]> }
        : T;

/** Pages through a list that is newest first. */
export interface PageOptions {
  /** Lists those with a lower id than this. */
  before?: number;
  /** Up to 1,000. Default 100. */
  limit?: number;
}

/** Checks a name that must be one word of a topic and part of a queue's name. */
export function checkName(name: unknown, of: "workflow" | "batch"): string {
  if (typeof name === "string" && /^[A-Za-z0-9_:-]{1,100}$/.test(name)) return name;
  throw new PgcastError(
    "invalid_name",
    `${quote(name)} is not a ${of} name. Use 1 to 100 letters, digits and "_", "-" or ":".`,
  );
}

export function queueOf(workflow: string): string {
  return `pgcast:workflow:${workflow}`;
}

export function checkPage({ before = Number.MAX_SAFE_INTEGER, limit = 100 }: PageOptions): [number, number] {
  return [checkId(before, "before"), checkInteger(limit, "limit", 1, 1000)];
}

/** A value as JSON text within the limits of an event. `what` names it in errors. */
export function encodeValue(value: unknown, what: string, { maxDepth, maxEventBytes }: Limits): string {
  const text = encodeData(value, what, maxDepth);
  const bytes = Buffer.byteLength(text);
  if (bytes <= maxEventBytes) return text;
  throw new PgcastError(
    "too_large",
    `${what} is ${bytes} bytes, over the limit of ${maxEventBytes}. Store it elsewhere and pass a reference, or raise maxEventBytes.`,
  );
}

/** Turns the record's own times into Dates, and leaves the user's data alone. */
export function withDates<T extends object>(record: T): T {
  const entries = Object.entries(record).map(([key, value]) => [
    key,
    /^at$|At$/.test(key) && value !== null ? new Date(value) : value,
  ]);
  return Object.fromEntries(entries) as T;
}
