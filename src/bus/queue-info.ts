import { type Database, SLOW_MS } from "../db/database.ts";
import { formatDuration } from "../model/duration.ts";

const OUTCOMES = ["sent", "acked", "failed", "archived", "dead", "expired", "cancelled"] as const;
const DURATIONS = ["lease", "backoffMin", "backoffMax", "archiveRetention", "deadRetention", "dropAfter"] as const;

/** A queue's settings and counts. */
export interface QueueStats {
  name: string;
  /** Due and not running, whether or not their group lets them run yet. */
  ready: number;
  /** Waiting for their time, or out a backoff. */
  delayed: number;
  running: number;
  dead: number;
  /** How long the oldest ready message has been due, in milliseconds. Null if none is. */
  oldestAgeMs: number | null;
  /** Counts since the queue was created. `failed` counts attempts, the rest messages. */
  totals: Record<(typeof OUTCOMES)[number], number>;
  paused: boolean;
  bindings: string[];
  lease: string;
  maxAttempts: number;
  backoffMin: string;
  backoffMax: string;
  concurrency: number | null;
  archiveRetention: string;
  deadRetention: string;
  dropAfter: string | null;
  durable: boolean;
}

type Stored = Omit<QueueStats, (typeof DURATIONS)[number]> & Record<(typeof DURATIONS)[number], number | null>;

const milliseconds = (column: string): string => `round(1000 * extract(epoch from ${column}))`;

/** The stats of one queue, or of all in name order. It counts their messages, so it takes longer with a backlog. */
export async function queueStats(db: Database, queue?: string): Promise<QueueStats[]> {
  const rows = await db.query<[string]>(
    `select json_build_object(
      'name', q.name, 'ready', s.ready, 'delayed', s.delayed, 'running', s.running, 'dead', s.dead,
      'oldestAgeMs', ${milliseconds("s.oldest_age")}, 'totals', s.totals, 'paused', q.paused,
      'bindings', array(select pattern from pgcast.bindings where queue_id = q.id order by pattern),
      'lease', ${milliseconds("q.lease")}, 'maxAttempts', q.max_attempts,
      'backoffMin', ${milliseconds("q.backoff_min")}, 'backoffMax', ${milliseconds("q.backoff_max")},
      'concurrency', q.concurrency, 'archiveRetention', ${milliseconds("q.archive_retention")},
      'deadRetention', ${milliseconds("q.dead_retention")}, 'dropAfter', ${milliseconds("q.drop_after")}, 'durable', q.durable
    )::text
    from pgcast.queues q
    join pgcast.queue_stats s on s.queue = q.name
    ${queue === undefined ? "" : "where q.name = (select name from pgcast.find_queue($1))"}
    order by q.name`,
    queue === undefined ? [] : [queue],
    { prepare: false, timeout: SLOW_MS },
  );
  return rows.map(([json]) => {
    const stored: Stored = JSON.parse(json);
    const durations = DURATIONS.map((name) => [name, stored[name] === null ? null : formatDuration(stored[name])]);
    const totals = OUTCOMES.map((outcome) => [outcome, stored.totals[outcome] ?? 0]);
    return { ...stored, ...Object.fromEntries(durations), totals: Object.fromEntries(totals) };
  });
}
