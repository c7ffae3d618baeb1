-- What users may read. Unlike the tables behind them, these keep their columns from release to release.

create or replace view pgcast.messages as
select m.id, q.name as queue,
  case when m.lease_ends_at > statement_timestamp() then 'running' when m.run_at > statement_timestamp() then 'delayed' else 'ready' end as state,
  m.topic, m.data::jsonb, m.headers::jsonb, m.priority, m.group_key, m.unique_key, m.attempt,
  m.sent_at, m.run_at, m.expires_at, m.lease_ends_at, m.last_error
from pgcast.queues q
join pgcast.queued m on m.queue_id = q.id;
comment on view pgcast.messages is 'Every unfinished message: ready, delayed or running.';

create or replace view pgcast.archived_messages as
select s.id, q.name as queue, s.topic, s.data::jsonb, s.headers::jsonb, s.priority, s.group_key, s.attempt,
  s.sent_at, s.finished_at, s.last_error
from pgcast.queues q
join pgcast.shelved s on s.queue_id = q.id and s.outcome = 'archived';
comment on view pgcast.archived_messages is 'The messages that were archived, until their retention is over.';

create or replace view pgcast.dead_letters as
select s.id, q.name as queue, s.topic, s.data::jsonb, s.headers::jsonb, s.priority, s.group_key, s.attempt,
  s.sent_at, s.finished_at, s.last_error
from pgcast.queues q
join pgcast.shelved s on s.queue_id = q.id and s.outcome = 'dead';
comment on view pgcast.dead_letters is 'The messages that were given up, until their retention is over.';

create or replace view pgcast.queue_bindings as
select q.name as queue, b.pattern
from pgcast.queues q
join pgcast.bindings b on b.queue_id = q.id;
comment on view pgcast.queue_bindings is 'The patterns that each queue is bound to.';

-- Counts every unfinished message, so it takes time in proportion to the backlog.
create or replace view pgcast.queue_stats as
select q.name as queue, q.paused, m.ready, m.delayed, m.running,
  (select count(*) from pgcast.shelved where queue_id = q.id and outcome = 'dead') as dead,
  statement_timestamp() - m.oldest as oldest_age,
  coalesce(t.totals, '{}') as totals
from pgcast.queues q
cross join lateral (
  select
    count(*) filter (where not running and due) as ready,
    count(*) filter (where not running and not due) as delayed,
    count(*) filter (where running) as running,
    min(run_at) filter (where not running and due) as oldest
  from (
    select run_at, run_at <= statement_timestamp() as due, (lease_ends_at > statement_timestamp()) is true as running
    from pgcast.queued
    where queue_id = q.id and (state = 'ready' or state = 'delayed' or state = 'blocked')
  ) as unfinished
) as m
left join (
  select queue_id, jsonb_object_agg(outcome, count) as totals
  from (select queue_id, outcome, sum(count) as count from pgcast.tallies group by 1, 2) as sums
  group by 1
) as t on t.queue_id = q.id;
comment on view pgcast.queue_stats is 'Each queue''s counts, and its totals since it was created.';
