import { type Database, interval } from "../db/database.ts";
import { type Duration, formatDuration, toPositiveMilliseconds } from "../model/duration.ts";
import { checkPattern } from "../model/pattern.ts";

/** How long events are kept. */
export interface RetentionRule {
  /** Null for the default, which applies where no pattern matches. */
  pattern: string | null;
  /** A duration, like "24h". */
  keep: string;
}

export async function setRetention(db: Database, pattern: string | null, keep: Duration | null): Promise<void> {
  await db.query("select pgcast.set_retention($1, $2::interval)::text", [
    pattern === null ? null : checkPattern(pattern),
    keep === null ? null : interval(toPositiveMilliseconds(keep, "retention")),
  ]);
}

export async function listRetention(db: Database): Promise<RetentionRule[]> {
  const rows = await db.query<[string | null, string]>(
    "select nullif(pattern, ''), round(1000 * extract(epoch from keep))::text from pgcast.retention order by pattern",
  );
  return rows.map(([pattern, keep]) => ({ pattern, keep: formatDuration(Number(keep)) }));
}
