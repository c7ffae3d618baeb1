import type { Entry, Event } from "../model/event.ts";
import { matches } from "../model/pattern.ts";
import { contains, type Exact, parseExactly } from "../model/where.ts";

/** What narrows a reader's events beyond their topics. */
export interface Filters {
  /** JSON text that the data must contain. */
  where?: string;
  /** The audiences that the reader is in. Left out, the reader is trusted and audiences do not apply. */
  audience?: readonly string[];
  /** The application's own test of each event. What it throws ends the read. */
  predicate?: (event: Event) => boolean;
}

/** The events that one reader wants and may see. Live delivery, replay and history all ask this. */
export class Selection {
  readonly patterns: readonly string[];
  readonly filters: Filters;
  readonly #where: Exact | undefined;

  constructor(patterns: readonly string[], filters: Filters = {}) {
    this.patterns = patterns;
    this.filters = filters;
    this.#where = filters.where === undefined ? undefined : parseExactly(filters.where);
  }

  matchesTopic(topic: string): boolean {
    return this.patterns.some((pattern) => pattern === topic || (mayMatch(pattern, topic) && matches(pattern, topic)));
  }

  /** Whether an event with a matching topic passes the filters. */
  accepts(entry: Entry): boolean {
    const { audience, predicate } = this.filters;
    if (entry.audience && audience && !entry.audience.some((name) => audience.includes(name))) return false;
    if (this.#where !== undefined && !contains(entry.exact, this.#where)) return false;
    return !predicate || predicate(entry.toEvent()) === true;
  }
}

/** The words of a pattern before its first wildcard: all of it, some, or "". */
export function literalPrefix(pattern: string): string {
  const wildcard = pattern.search(/[*#]/);
  return wildcard < 0 ? pattern : pattern.slice(0, Math.max(wildcard - 1, 0));
}

function mayMatch(pattern: string, topic: string): boolean {
  const prefix = literalPrefix(pattern);
  return prefix !== pattern && topic.startsWith(prefix);
}
