-- The housekeeping of runs, batches and schedules. Only the holder of the tidy lock comes here.

-- A run whose own message died or was deleted has nothing left to carry it on. One that lost a nudge gets another.
create or replace function pgcast.rescue_run(run bigint) returns void
language plpgsql as $$
declare
  r pgcast.runs;
begin
  select * into r from pgcast.runs where id = run and finished_at is null for no key update;
  if r.message_id is not null and not exists (select from pgcast.queued where id = r.message_id and durable) then
    perform pgcast.end_run(r, 'failed', null, pgcast.run_error('lease_lost', coalesce(
      (select 'Its workers kept failing with no progress. ' || coalesce(last_error, '') from pgcast.shelved where id = r.message_id),
      'Its message was removed from the workflow''s queue. Retry the run to go on.')));
  elsif r.status = 'waiting' then
    perform pgcast.nudge(run);
  end if;
end $$;

-- Returns whether there may be more to do.
create or replace function pgcast.fold_endings() returns boolean
language plpgsql as $$
declare
  round constant integer := 500;
  owners bigint[] := array(select distinct owner_id from pgcast.endings order by owner_id limit round);
  owner bigint;
begin
  foreach owner in array owners loop
    -- One statement, so that it deletes just the notes that it counts.
    with folded as (
      delete from pgcast.endings where owner_id = owner
    )
    update pgcast.batches b
    set succeeded = b.succeeded + e.succeeded, dead = b.dead + e.dead, cancelled = b.cancelled + e.cancelled
    from pgcast.batch_endings e
    where b.id = owner and e.owner_id = owner;
    if found then
      perform pgcast.finish_batch_if_done(owner);
    else
      perform pgcast.rescue_run(owner);
    end if;
  end loop;
  return cardinality(owners) = round;
end $$;

-- Returns whether there may be more to do.
create or replace function pgcast.tidy_workflows() returns boolean
language plpgsql set lock_timeout = '100ms' as $$
declare
  round constant integer := 200;
  more boolean := pgcast.fold_endings();
  overdue bigint[] := array(select id from pgcast.runs where deadline <= now() order by deadline limit round);
  expired bigint[];
  run bigint;
begin
  -- One by one, as the timeout of a parent ends its children.
  foreach run in array overdue loop
    perform pgcast.time_out(r) from (select r from pgcast.runs r where id = run and deadline <= now() for no key update skip locked) as late (r);
  end loop;

  expired := array(select id from pgcast.runs where expires_at <= now() limit round for update skip locked);
  if expired <> '{}' then
    with gone as (
      delete from pgcast.runs where id = any (expired) or parent_id is not null and root_id = any (expired) returning id
    ), waits_gone as (
      delete from pgcast.waits where run_id = any (array(select id from gone))
    )
    delete from pgcast.steps where run_id = any (array(select id from gone));
  end if;

  delete from pgcast.batches where id = any (array(select id from pgcast.batches where finished_at < now() - interval '7 days' limit 5000));
  delete from pgcast.schedules
  where name = any (array(
    select name from pgcast.schedules where next_at is null and at < now() - interval '7 days' limit 5000 for update skip locked
  ));
  return more or cardinality(overdue) = round or cardinality(expired) = round;
exception when lock_not_available then
  return true;
end $$;
