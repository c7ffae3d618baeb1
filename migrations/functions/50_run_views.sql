-- Runs and steps as JSON, the same in events and in answers, and the triggers that publish each change.

create or replace function pgcast.iso(moment timestamptz) returns text
language sql stable
return to_char(moment at time zone 'UTC', 'YYYY-MM-DD"T"HH24:MI:SS.MS"Z"');

create or replace view pgcast.run_summaries as
select id, workflow, status, key, parent_id as parent, error,
  pgcast.iso(created_at) as "createdAt", pgcast.iso(started_at) as "startedAt", pgcast.iso(finished_at) as "finishedAt"
from pgcast.runs;

create or replace function pgcast.summarize_step(s pgcast.steps)
returns table (
  run bigint, name text, kind text, status text, "group" text, total integer, attempt integer, after text, child bigint,
  error json, "startedAt" text, "finishedAt" text, "wakeAt" text
)
language sql stable as $$
  select s.run_id, s.name, s.kind, s.status, s.label, s.total, s.attempt, s.after, s.child_id,
    s.error, pgcast.iso(s.started_at), pgcast.iso(s.finished_at), pgcast.iso(s.wake_at)
$$;

create or replace function pgcast.publish_system(topic text, data json) returns boolean
language plpgsql as $$
declare
  event pgcast.event_draft;
begin
  event.topic := topic;
  event.data := data::text;
  event.headers := '{}';
  return pgcast.stage(event);
end $$;

create or replace function pgcast.publish_run() returns trigger
language plpgsql as $$
begin
  perform pgcast.publish_system(format('$workflow.%s.%s.run.%s', new.workflow, new.id, new.status), to_json(run))
  from (select *, new.output from pgcast.run_summaries where id = new.id) as run;
  return null;
end $$;

-- Does what pgcast.stage does, for many steps in one statement.
create or replace function pgcast.publish_steps() returns trigger
language plpgsql set plan_cache_mode = force_generic_plan as $$
declare
  routed boolean := (select min(anchor) from pgcast.bindings) is not null;
  changed pgcast.steps[] := array[new];
begin
  if tg_level = 'STATEMENT' then
    changed := array(select added::pgcast.steps from added);
  end if;
  insert into pgcast.outbox (topic, data, headers, size, wake)
  select topic, data, '{}', octet_length(data::text) + 2, case when routed then pgcast.route(
    json_populate_record(null::pgcast.event_draft, json_build_object('topic', topic, 'data', data::text, 'headers', '{}'))
  ) end
  from (
    select to_json(step) as data,
      '$workflow.' || (select workflow from pgcast.runs where id = s.run_id) || '.' || s.run_id || '.step.' || s.status as topic
    from unnest(changed) as s, pgcast.summarize_step(s) as step
    offset 0
  ) as event;
  return null;
end $$;

create or replace trigger publish_new after insert on pgcast.runs
for each row execute function pgcast.publish_run();

create or replace trigger publish_changed after update on pgcast.runs
for each row when (old.status <> new.status) execute function pgcast.publish_run();

create or replace trigger publish_new after insert on pgcast.steps
referencing new table as added for each statement execute function pgcast.publish_steps();

create or replace trigger publish_changed after update on pgcast.steps
for each row when (old.status <> new.status or old.attempt <> new.attempt) execute function pgcast.publish_steps();

create or replace function pgcast.find_run(run bigint) returns pgcast.runs
language plpgsql stable as $$
declare
  r pgcast.runs;
begin
  select * into r from pgcast.runs where id = run;
  if not found then
    perform pgcast.refuse('not_found', format(
      'There is no run %s. Check the id: its start may not have committed, or its retention may be over.', run));
  end if;
  return r;
end $$;

-- The chain of steps that held the run up: from the last to end, back through the one that each had waited for.
create or replace function pgcast.critical_path(run bigint) returns text[]
language sql stable
return array(
  with recursive chain (name, after, turn, depth) as (
    (
      select name, after, turn, 0 from pgcast.steps
      where run_id = run and status <> 'cancelled'
      order by finished_at desc nulls first, turn desc, started_at
      limit 1
    )
    union all
    select s.name, s.after, s.turn, depth + 1
    from chain, lateral (select name, after, turn from pgcast.steps where run_id = run and name = chain.after offset 0) as s
    -- A retry gives steps new turns, and must not close a loop.
    where s.turn < chain.turn or s.turn is not null and chain.turn is null
  )
  select name from chain order by depth desc
);

-- For the library: a run with its steps.
create or replace function pgcast.describe_run(run bigint) returns json
language plpgsql stable set search_path = pg_catalog, pg_temp set jit = off as $$
declare
  r pgcast.runs := pgcast.find_run(run);
begin
  return (
    select to_json(described)
    from (
      select *, r.input, r.output,
        array(
          select to_json(step)
          from pgcast.steps s, lateral (select *, s.result from pgcast.summarize_step(s)) as step
          where s.run_id = r.id
          order by s.started_at, s.turn, s.name
        ) as steps,
        pgcast.critical_path(r.id) as "criticalPath"
      from pgcast.run_summaries
      where id = r.id
    ) as described
  );
end $$;

-- For the library: durations and failures by step, over a workflow's newest runs.
create or replace function pgcast.step_stats(wanted text) returns json
language sql stable set search_path = pg_catalog, pg_temp set jit = off
return to_json(array(
  select to_json(stats)
  from (
    select label as name, kind,
      count(ms) as count,
      count(*) filter (where status = 'failed') as failed,
      sum(attempts) as attempts,
      sum(failures) as failures,
      coalesce(sum(failures)::float / nullif(sum(attempts), 0), 0) as "failureRate",
      avg(ms) as "meanMs",
      percentile_disc(0.5) within group (order by ms) as "p50Ms",
      percentile_disc(0.95) within group (order by ms) as "p95Ms",
      max(ms) as "maxMs"
    from (select id from pgcast.runs where workflow = wanted order by id desc limit 1000) as newest, lateral (
      select *, failures + (status = 'completed')::integer as attempts,
        case when status in ('completed', 'failed') then 1000 * extract(epoch from finished_at - started_at)::float end as ms
      from pgcast.steps
      where run_id = newest.id
      offset 0
    ) as step
    group by label, kind
    order by min(started_at)
  ) as stats
));
