import type { Database } from "../db/database.ts";
import { within } from "../db/deadline.ts";
import { explain } from "../db/failure.ts";
import type { QueueStats } from "./queue-info.ts";

/** How many messages of each state one call looks at, shared among the deep queues, and the least that a queue gets. */
const SAMPLE = 10_000;
const LEAST_SAMPLE = 100;
const PRIORITIES = 20;
const TIMEOUT_MS = 10_000;
const NO_TOTALS = { sent: 0, acked: 0, failed: 0, archived: 0, dead: 0, expired: 0, cancelled: 0 };

export type QueueFigures = Pick<
  QueueStats,
  "name" | "paused" | "ready" | "delayed" | "running" | "dead" | "oldestAgeMs" | "totals"
>;

const OF_QUEUE = "from pgcast.queued where queue_id = q.id and durable = q.durable";
const WAITING = "(lease_ends_at > now()) is not true";

const FIGURES = `
  with sums as (
    select queue_id, json_object_agg(outcome, count) as totals,
      sum(case outcome when 'sent' then count when 'failed' then 0 else -count end) as depth
    from (select queue_id, outcome, sum(count) as count from pgcast.tallies group by 1, 2) as by_outcome
    group by 1
  ), share as (
    select greatest(${LEAST_SAMPLE}, ${SAMPLE} / greatest(1, count(*))) as most from sums where depth > ${LEAST_SAMPLE}
  )
  select json_build_object(
    'name', q.name, 'paused', q.paused, 'depth', coalesce(depth, 0), 'totals', totals, 'running', front.running,
    'delayed', blocked.later + case
      when later.seen < most then later.seen
      -- Where only one state is too deep to count, it holds all that the others do not.
      when greatest(front.seen, due.seen, blocked.seen) < most then depth - front.seen - due.seen - blocked.seen
      else (select count(*) ${OF_QUEUE} and state = 'delayed' and run_at > now())
    end,
    'dead', (select count(*) from pgcast.shelved where queue_id = q.id and outcome = 'dead'),
    'oldestAgeMs', round(1000 * extract(epoch from now() - least(front.oldest, due.oldest, blocked.oldest, case
      -- A starved message is at the far end of the line, so look at the first of each of the lowest priorities too.
      when front.seen = most then (
        with recursive level (priority) as (
          select min(priority) ${OF_QUEUE} and state = 'ready'
          union all
          select (select min(priority) ${OF_QUEUE} and state = 'ready' and priority > level.priority)
          from level where priority is not null
        )
        select min((
          select run_at ${OF_QUEUE} and state = 'ready' and priority = lowest.priority and ${WAITING} order by turn limit 1
        ))
        from (select priority from level limit ${PRIORITIES}) as lowest
      )
    end)))
  )::text
  from pgcast.queues q
  left join sums on queue_id = q.id
  cross join share
  cross join lateral (
    select count(*) as seen, count(*) filter (where not waiting) as running, min(run_at) filter (where waiting) as oldest
    from (select run_at, ${WAITING} as waiting ${OF_QUEUE} and state = 'ready' order by priority desc, turn limit most) as m
  ) as front
  cross join lateral (
    select count(*) as seen, min(run_at) as oldest
    from (select run_at ${OF_QUEUE} and state = 'delayed' and run_at <= now() order by run_at limit most) as m
  ) as due
  cross join lateral (
    select count(*) as seen
    from (select ${OF_QUEUE} and state = 'delayed' and run_at > now() order by run_at limit most) as m
  ) as later
  cross join lateral (
    select count(*) as seen, count(*) filter (where run_at > now()) as later, min(run_at) filter (where run_at <= now()) as oldest
    from (select run_at ${OF_QUEUE} and state = 'blocked' order by group_key, id limit most) as m
  ) as blocked
  order by q.name`;

/**
 * Every queue's counts in name order, without reading its backlog. The sum of the states comes from the tallies and is
 * exact. In a deep queue, `running` and the oldest age are taken from the front of the line, where readers work.
 */
export async function queueFigures(db: Database): Promise<QueueFigures[]> {
  // Not db.transaction, whose places transactional handlers may all hold for as long as they run.
  const reading = db.link.sql.begin("isolation level read committed", async (tx) => {
    // The planner cannot see the limits, and would compile the query and sort whole tables.
    await db.query(
      `select set_config(name, 'off', true), set_config('statement_timeout', '5s', true)
      from unnest(array['jit', 'enable_seqscan', 'enable_bitmapscan']) as name`,
      [],
      { tx },
    );
    return db.query<[string]>(FIGURES, [], { tx });
  });
  const rows = await within(TIMEOUT_MS, reading).catch((error: unknown) => {
    throw explain(error, db.link.address);
  });
  return rows.map(([json]) => {
    const { depth, ...figures }: Omit<QueueFigures, "ready"> & { depth: number } = JSON.parse(json as string);
    const ready = Math.max(0, depth - figures.running - figures.delayed);
    return { ...figures, ready, totals: { ...NO_TOTALS, ...figures.totals } };
  });
}
