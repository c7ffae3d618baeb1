import type { Entry, Gap } from "../model/event.ts";
import { type Log, PAGE_EVENTS } from "./log.ts";
import type { Selection } from "./selection.ts";

/** Tells a long search that its reader has gone. */
type Stoppable = Pick<AbortSignal, "aborted">;

/** One page of a replay. */
export interface Step {
  /** What is missing before these entries. */
  gap: Gap | undefined;
  entries: Entry[];
  /** Where the next step starts. */
  cursor: number;
  more: boolean;
  /** The newest trimmed id known so far. */
  trimmed: number;
}

/**
 * Reads the next page after `cursor`, and says whether events that the selection's patterns match may be missing.
 * Trimming up to `told` has been reported already.
 */
export async function stepForward(
  log: Log,
  selection: Selection,
  cursor: number,
  told: number,
  limit?: number,
): Promise<Step> {
  const page = await log.after(selection.patterns, cursor, limit);
  const first = page.entries[0];
  let gap: Gap | undefined;
  if (page.head < cursor) gap = { reason: "unknown_cursor", cursor: page.head };
  else if (page.lostUntil > 0) gap = { reason: "unknown_cursor", cursor: page.lostUntil };
  else if (page.trimmed > told) gap = { reason: "trimmed", cursor };
  // Moving past what was trimmed keeps a client that resumes from the gap from hearing of it again.
  if (gap) gap = { ...gap, cursor: Math.max(gap.cursor, Math.min(page.trimmed, first ? first.id - 1 : page.head)) };
  return {
    gap,
    entries: page.entries.filter((entry) => selection.accepts(entry)),
    cursor: page.more ? (page.entries.at(-1) as Entry).id : page.head,
    more: page.more,
    trimmed: Math.max(told, page.trimmed),
  };
}

/** The id of the `count`th newest selected event up to `head` on these patterns, or nothing if there are fewer. */
export async function nthNewest(
  log: Log,
  selection: Selection,
  { patterns = selection.patterns, head, count }: { patterns?: readonly string[]; head: number; count: number },
  signal: Stoppable,
): Promise<number | undefined> {
  let left = count;
  let cursor = head;
  // Filters may pass few, so each page asks for more than the last.
  for (let limit = count; !signal.aborted; limit *= 4) {
    const entries = await log.before(patterns, cursor, Math.min(limit, PAGE_EVENTS));
    if (entries.length === 0) break;
    for (const entry of entries) if (selection.accepts(entry) && --left === 0) return entry.id;
    cursor = (entries.at(-1) as Entry).id - 1;
  }
  return undefined;
}

/** The newest selected event of each topic up to `head`, in id order and in pages. */
export async function* lastOfEachTopic(
  log: Log,
  selection: Selection,
  head: number,
  signal: Stoppable,
): AsyncGenerator<Entry[]> {
  const ids = await log.newestOfEachTopic(selection, head);
  yield* pagesOf(
    log,
    selection.filters.predicate ? await stepBackPastRefused(log, selection, ids, signal) : ids,
    signal,
  );
}

/** SQL cannot ask the application's predicate, so where that refuses a topic's newest event, look further back. */
async function stepBackPastRefused(
  log: Log,
  selection: Selection,
  ids: number[],
  signal: Stoppable,
): Promise<number[]> {
  const accepted: number[] = [];
  for await (const entries of pagesOf(log, ids, signal)) {
    for (const entry of entries) {
      const earlier = { patterns: [entry.topic], head: entry.id - 1, count: 1 };
      const id = selection.accepts(entry) ? entry.id : await nthNewest(log, selection, earlier, signal);
      if (id !== undefined) accepted.push(id);
    }
  }
  return accepted.sort((a, b) => a - b);
}

async function* pagesOf(log: Log, ids: number[], signal: Stoppable): AsyncGenerator<Entry[]> {
  for (let at = 0; at < ids.length && !signal.aborted; ) {
    const wanted = ids.slice(at, at + PAGE_EVENTS);
    const entries = await log.byIds(wanted);
    const last = entries.at(-1);
    at += last ? wanted.indexOf(last.id) + 1 : wanted.length;
    if (last) yield entries;
  }
}
