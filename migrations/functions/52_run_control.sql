-- Cancelling, pausing, resuming and retrying a locked run. Each reaches its descendants and returns whether it applied.

create or replace function pgcast.cancel_run(r pgcast.runs) returns boolean
language plpgsql as $$
begin
  if r.finished_at is null then
    perform pgcast.end_run(r, 'cancelled', null, pgcast.run_error('run_cancelled', 'It was cancelled.'));
  end if;
  return r.finished_at is null;
end $$;

-- The run keeps its message, so that the steps in flight can still be stored.
create or replace function pgcast.pause_run(r pgcast.runs) returns boolean
language plpgsql as $$
begin
  if r.finished_at is not null or r.status = 'paused' then
    return false;
  end if;
  update pgcast.runs set status = 'paused' where id = r.id;
  perform pgcast.pause_run(child)
  from (select c from pgcast.runs c where parent_id = r.id and finished_at is null order by id for no key update) as children (child);
  return true;
end $$;

create or replace function pgcast.resume_run(r pgcast.runs) returns boolean
language plpgsql as $$
begin
  if r.status <> 'paused' then
    return false;
  end if;
  if exists (select from pgcast.queued where id = r.message_id and durable and lease_ends_at > clock_timestamp()) then
    update pgcast.runs set status = 'running' where id = r.id;
  else
    perform pgcast.dismiss(r);
    update pgcast.runs set status = 'queued', message_id = pgcast.summon(id, workflow) where id = r.id;
  end if;
  perform pgcast.resume_run(child)
  from (select c from pgcast.runs c where parent_id = r.id and status = 'paused' order by id for no key update) as children (child);
  return true;
end $$;

-- Opens again the step that failed the run, the failures after it, and what was cut short. A failure that the workflow
-- had caught before stays, so that the replay takes the same path.
create or replace function pgcast.retry_run(r pgcast.runs) returns boolean
language plpgsql as $$
declare
  failed_turn integer := (select turn from pgcast.steps where run_id = r.id and name = r.error ->> 'step');
  s pgcast.steps;
  child pgcast.runs;
begin
  if r.status not in ('failed', 'cancelled') then
    return false;
  end if;
  update pgcast.runs
  set status = 'queued', error = null, finished_at = null, expires_at = null, deadline = clock_timestamp() + timeout,
    message_id = pgcast.summon(id, workflow)
  where id = r.id;

  for s in
    select * from pgcast.steps
    where run_id = r.id and (status = 'cancelled' or status = 'failed' and (turn is null or turn >= failed_turn))
    order by child_id
  loop
    if s.kind <> 'step' and s.child_id is null then
      delete from pgcast.steps where run_id = r.id and name = s.name;
      continue;
    end if;
    select * into child from pgcast.runs where id = s.child_id for no key update;
    update pgcast.steps
    set status = case kind when 'step' then 'retrying' else 'waiting' end,
      wake_at = case kind when 'step' then clock_timestamp() end,
      attempt = case kind when 'step' then 0 else attempt end,
      turn = null, finished_at = null, error = null
    where run_id = r.id and name = s.name;
    if child.status = 'completed' then
      perform pgcast.settle_step(r.id, s.name, child.output, null);
    elsif child.id is not null then
      perform pgcast.retry_run(child);
    end if;
  end loop;
  return true;
end $$;

-- For the library. Whoever else locks several runs gives up sooner than this waits, so it is never part of a deadlock.
create or replace function pgcast.control_run(run bigint, verb text) returns boolean
language plpgsql set search_path = pg_catalog, pg_temp set enable_seqscan = off set jit = off as $$
declare
  r pgcast.runs;
begin
  perform pgcast.commit_durably();
  perform from pgcast.runs where id = run for no key update;
  r := pgcast.find_run(run);
  return case verb
    when 'cancel' then pgcast.cancel_run(r)
    when 'pause' then pgcast.pause_run(r)
    when 'resume' then pgcast.resume_run(r)
    when 'retry' then pgcast.retry_run(r)
  end;
end $$;
