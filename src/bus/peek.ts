import type { Database } from "../db/database.ts";
import { withJson } from "../model/event.ts";
import { checkInteger, checkOptions, invalidOption } from "../model/options.ts";

export const MESSAGE_STATES = ["ready", "delayed", "running", "dead", "archived"] as const;

/** Where a message is. */
export type MessageState = (typeof MESSAGE_STATES)[number];

/** The options of `queue.peek`. */
export interface PeekOptions {
  /** Default: every unfinished message, which is "ready", "delayed" and "running". */
  state?: MessageState;
  /** Lists those with a higher id than this, for paging. */
  after?: number;
  /** Up to 1,000. Default 100. */
  limit?: number;
}

/** A message that is looked at and not leased. */
export interface StoredMessage<Data = unknown> {
  /** The id that `send` answered, or that routing gave it. */
  readonly id: number;
  /** Its queue's name. */
  readonly queue: string;
  /** Where it is now. */
  readonly state: MessageState;
  /** The topic that it was routed from, or null if it was sent straight to the queue. */
  readonly topic: string | null;
  /** What was sent, parsed. */
  readonly data: Data;
  /** The strings that travel with the data. */
  readonly headers: Record<string, string>;
  /** Higher is read first. */
  readonly priority: number;
  /** The group that it runs in order with, if any. */
  readonly group: string | null;
  /** Deliveries so far. */
  readonly attempt: number;
  /** Why its last failed attempt did. */
  readonly lastError: string | null;
  /** When it was sent or routed. */
  readonly sentAt: Date;
  /** When it is or was due. Null once finished. */
  readonly runAt: Date | null;
  /** When it died or was archived. */
  readonly finishedAt: Date | null;
  /** `data` as the JSON text that was sent. */
  readonly json: string;
}

type Stored = Omit<StoredMessage, "sentAt" | "runAt" | "finishedAt"> &
  Record<"sentAt" | "runAt" | "finishedAt", string | null>;

const UNFINISHED = `select *, null::timestamptz as finished_at,
  case when lease_ends_at > now() then 'running' when run_at > now() then 'delayed' else 'ready' end as place
  from pgcast.queued`;
const FINISHED = "select *, null::timestamptz as run_at, outcome as place from pgcast.shelved";

/** Lists a queue's messages in id order. */
export async function peek(db: Database, queue: string, options: PeekOptions): Promise<StoredMessage[]> {
  checkOptions(options, ["state", "after", "limit"], "peek");
  const { state, after = 0, limit = 100 } = options;
  if (state !== undefined && !MESSAGE_STATES.includes(state))
    throw invalidOption("state", state, `one of ${MESSAGE_STATES.join(", ")}`);
  checkInteger(after, "after", 0, Number.MAX_SAFE_INTEGER);
  checkInteger(limit, "limit", 1, 1000);

  const queueId = await db.value<number>("(pgcast.find_queue($1)).id", [queue]);
  const rows = await db.query<[string, string]>(
    `select data::text, json_build_object(
      'id', id, 'queue', $1, 'state', place, 'topic', topic, 'data', null, 'headers', headers, 'priority', priority,
      'group', group_key, 'attempt', attempt, 'lastError', last_error, 'sentAt', sent_at, 'runAt', run_at, 'finishedAt', finished_at
    )::text
    from (${state === "dead" || state === "archived" ? FINISHED : UNFINISHED}) as m
    where queue_id = $2::integer and id > $3::bigint and ($4 is null or place = $4)
    order by id
    limit $5::integer`,
    [queue, queueId, after, state, limit],
    { prepare: false },
  );
  return rows.map(([data, json]) => {
    const stored: Stored = JSON.parse(json);
    const times = {
      sentAt: toDate(stored.sentAt) as Date,
      runAt: toDate(stored.runAt),
      finishedAt: toDate(stored.finishedAt),
    };
    return withJson({ ...stored, ...times, data: JSON.parse(data) }, data);
  });
}

function toDate(time: string | null): Date | null {
  return time === null ? null : new Date(time);
}
