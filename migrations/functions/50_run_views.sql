-- Runs and steps as JSON, the same in events and in answers, and the triggers that publish each change.

create or replace function pgcast.iso(moment timestamptz) returns text
language sql stable
return to_char(moment at time zone 'UTC', 'YYYY-MM-DD"T"HH24:MI:SS.MS"Z"');

create or replace view pgcast.run_summaries as
select id, workflow, status, key, parent_id as parent, error,
  pgcast.iso(created_at) as "createdAt", pgcast.iso(started_at) as "startedAt", pgcast.iso(finished_at) as "finishedAt"
from pgcast.runs;

create or replace view pgcast.step_summaries as
select run_id as run, name, kind, status, label as "group", total, attempt, after, child_id as child, error,
  pgcast.iso(started_at) as "startedAt", pgcast.iso(finished_at) as "finishedAt", pgcast.iso(wake_at) as "wakeAt"
from pgcast.steps;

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

create or replace function pgcast.publish_step() returns trigger
language plpgsql as $$
begin
  perform pgcast.publish_system(format('$workflow.%s.%s.step.%s', r.workflow, r.id, new.status), to_json(step))
  from pgcast.runs r, pgcast.step_summaries step
  where r.id = new.run_id and step.run = new.run_id and step.name = new.name;
  return null;
end $$;

create or replace trigger publish_new after insert on pgcast.runs
for each row execute function pgcast.publish_run();

create or replace trigger publish_changed after update on pgcast.runs
for each row when (old.status <> new.status) execute function pgcast.publish_run();

create or replace trigger publish_new after insert on pgcast.steps
for each row execute function pgcast.publish_step();

create or replace trigger publish_changed after update on pgcast.steps
for each row when (old.status <> new.status or old.attempt <> new.attempt) execute function pgcast.publish_step();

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
          from pgcast.steps s, lateral (select *, s.result from pgcast.step_summaries v where v.run = r.id and v.name = s.name) as step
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
