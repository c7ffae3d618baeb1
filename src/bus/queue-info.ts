import { type Database, SLOW_MS } from "../db/database.ts";
import { formatDuration } from "../model/duration.ts";

const OUTCOMES = ["sent", "acked", "failed", "archived", "dead", "expired", "cancelled"] as const;
const DURATIONS = ["lease", "backoffMin", "backoffMax", "archiveRetention", "deadRetention", "dropAfter"] as const;

/** A queue's settings and counts. */
export interface QueueStats {
  /** The queue's name. */
  name: string;
  /** Due and not running, whether or not their group lets them run yet. */
  ready: number;
  /** Waiting for their time, or out a backoff. */
  delayed: number;
  /** Under a lease now. */
  running: number;
  /** Dead letters that are still kept. */
  dead: number;
  /** How long the oldest ready message has been due, in milliseconds. Null if none is. */
  oldestAgeMs: number | null;
  /** Counts since the queue was created. `failed` counts attempts, the rest messages. */
  totals: Record<(typeof OUTCOMES)[number], number>;
  /** Whether readers are kept from getting messages. */
  paused: boolean;
  /** The topic patterns whose events it gets. */
  bindings: string[];
  /** How long a reader holds a message, like "30s". */
  lease: string;
  /** Deliveries before a message becomes a dead letter. */
  maxAttempts: number;
  /** The wait after a first failure. */
  backoffMin: string;
  /** The longest wait after a failure. */
  backoffMax: string;
  /** The most messages running at once across all processes, or null for no limit. */
  concurrency: number | null;
  /** How long archived messages are kept. */
  archiveRetention: string;
  /** How long dead letters are kept. */
  deadRetention: string;
  /** How long it may go unread before it drops itself, or null for never. */
  dropAfter: string | null;
  /** Whether its messages survive a crash of Postgres. */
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
