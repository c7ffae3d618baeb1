import type { Entry } from "../model/event.ts";
import { MIB } from "../model/limits.ts";
import { checkInteger } from "../model/options.ts";
import type { Since, Start } from "../model/start.ts";
import { type Log, PAGE_EVENTS } from "./log.ts";
import { stepForward } from "./replay.ts";
import type { Selection } from "./selection.ts";

const MAX_BYTES = 16 * MIB;

/** The options of `bus.history`. */
export interface HistoryOptions {
  /** Lists what follows this cursor or time. Default: from the oldest event that is retained. */
  since?: Since;
  /** Up to 10,000. Default 100. */
  limit?: number;
  /** Only events whose data contains this, as Postgres's `@>` has it. */
  where?: unknown;
}

/** A page of past events. */
export interface History<E> {
  /** Oldest first. */
  events: E[];
  /** Pass it as `since` for the next page, or to subscribe from here. */
  cursor: number;
  /** Whether events after `since` may be missing: trimmed, or lost with the cursor. */
  gap: boolean;
  /** Whether the page was cut short by `limit`, or at 16 MiB. */
  more: boolean;
}

/** The oldest selected events after `start`. A filter that passes few makes for a long search, which `signal` ends. */
export async function readHistory(
  log: Log,
  selection: Selection,
  start: Start,
  given: unknown = 100,
  signal?: AbortSignal,
): Promise<History<Entry>> {
  const limit = checkInteger(given, "limit", 1, 10_000);
  const history: History<Entry> = { events: [], cursor: "cursor" in start ? start.cursor : 0, gap: false, more: true };
  let bytes = 0;
  // One more than asked for tells whether there is more. Filters may pass few, so later pages are larger.
  for (let size = limit + 1; history.more && !signal?.aborted; size *= 4) {
    const step = await stepForward(log, selection, history.cursor, 0, Math.min(size, PAGE_EVENTS));
    if (step.gap) history.gap ||= start.kind === "cursor" || (start.kind === "time" && step.trimmed > 0);
    for (const entry of step.entries) {
      if (history.events.length === limit || bytes >= MAX_BYTES) return history;
      history.events.push(entry);
      history.cursor = entry.id;
      bytes += entry.size;
    }
    history.cursor = step.cursor;
    history.more = step.more;
  }
  return history;
}
