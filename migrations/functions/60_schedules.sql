-- Schedules. The library reads cron lines, so it works out the ticks; here each is fired exactly once.

create or replace view pgcast.schedule_summaries as
select name, cron, timezone, pgcast.iso(at) as at, missed, action, target, data, paused,
  pgcast.iso(next_at) as "nextAt", pgcast.iso(last_at) as "lastAt", last_error as "lastError"
from pgcast.schedules;

-- For the library: stores a schedule, and returns whether it is new. With `declared` its workflow need not be known yet.
-- One whose timing stays keeps its next tick, so that setting it at every start loses and repeats nothing.
create or replace function pgcast.set_schedule(settings json, data json, declared json) returns boolean
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
declare
  s pgcast.schedules := json_populate_record(null::pgcast.schedules, settings);
  created boolean;
begin
  perform pgcast.commit_durably();
  if declared is not null then
    insert into pgcast.workflows select * from json_populate_record(null::pgcast.workflows, declared) on conflict do nothing;
  end if;
  -- Maintenance forgets such a schedule, so it may have fired already.
  if s.at < now() - interval '7 days' then
    s.next_at := null;
  end if;
  if s.action = 'send' then
    perform pgcast.find_queue(s.target);
  elsif s.action = 'start' then
    perform pgcast.find_workflow(s.target);
  end if;
  insert into pgcast.schedules as held (name, revision, cron, timezone, at, missed, action, target, data, next_at)
  values (s.name, gen_random_uuid(), s.cron, s.timezone, s.at, s.missed, s.action, s.target, set_schedule.data, s.next_at)
  on conflict (name) do update
  set (revision, cron, timezone, at, missed, action, target, data, last_error, failed_at)
      = (excluded.revision, s.cron, s.timezone, s.at, s.missed, s.action, s.target, excluded.data, null, null),
    next_at = case when (held.cron, held.timezone, held.at) is distinct from (s.cron, s.timezone, s.at) then s.next_at else held.next_at end
  returning xmax = 0 into created;
  return created;
end $$;

create or replace function pgcast.cancel_schedule(schedule text) returns boolean
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
begin
  perform pgcast.commit_durably();
  delete from pgcast.schedules where name = schedule;
  return found;
end $$;

-- For the library. Resuming moves the schedule on to `following`.
create or replace function pgcast.pause_schedule(schedule text, pausing boolean, following timestamptz) returns boolean
language plpgsql set search_path = pg_catalog, pg_temp as $$
begin
  perform pgcast.commit_durably();
  update pgcast.schedules
  set revision = gen_random_uuid(), paused = pausing, next_at = case when pausing then next_at else following end
  where name = schedule and paused <> pausing;
  return found;
end $$;

-- For the library: {now, due, dueIn}. A schedule whose tick could not fire rests for a moment.
create or replace function pgcast.due_schedules() returns json
language plpgsql set search_path = pg_catalog, pg_temp as $$
begin
  return json_build_object(
    'now', pgcast.iso(now()),
    'due', array(
      select json_build_object(
        'name', name, 'revision', revision, 'cron', cron, 'timezone', timezone, 'missed', missed, 'nextAt', pgcast.iso(next_at)
      )
      from pgcast.schedules
      where not paused and next_at <= now() and (failed_at > now() - interval '2 seconds') is not true
      order by next_at
      limit 100
    ),
    'dueIn', 1000 * extract(epoch from (select min(next_at) from pgcast.schedules where not paused and next_at > now()) - now())
  );
end $$;

-- For the library: fires `ticks` and moves on to `following`, unless the schedule has changed since it was read.
-- Returns whether it did. A tick that is refused, as by a missing queue, stays due.
create or replace function pgcast.fire_schedule(schedule text, seen uuid, ticks timestamptz[], following timestamptz) returns boolean
language plpgsql set search_path = pg_catalog, pg_temp as $$
declare
  s pgcast.schedules;
  tick timestamptz;
  event pgcast.event_draft;
  message pgcast.message_draft;
  run pgcast.run_draft;
begin
  select * into s from pgcast.schedules where name = schedule and revision = seen for update skip locked;
  if not found then
    return false;
  end if;
  perform pgcast.commit_durably();
  begin
    foreach tick in array ticks loop
      event.headers := format('{"pgcast-schedule":%s,"pgcast-tick":"%s"}', to_json(s.name), pgcast.iso(tick));
      if s.action = 'publish' then
        event.topic := s.target;
        event.data := s.data;
        perform pgcast.stage(event);
      elsif s.action = 'send' then
        message.data := s.data;
        message.headers := event.headers;
        perform pgcast.enqueue(q, array[message]), pgcast.wake(q) from pgcast.find_queue(s.target) as q;
      else
        run.workflow := s.target;
        run.input := s.data;
        run.key := s.name || '@' || pgcast.iso(tick);
        perform pgcast.open_run(run);
      end if;
    end loop;
  exception when sqlstate 'PC001' then
    update pgcast.schedules set revision = gen_random_uuid(), last_error = sqlerrm, failed_at = now() where name = schedule;
    return false;
  end;
  update pgcast.schedules
  set revision = gen_random_uuid(), next_at = following, last_at = coalesce(tick, last_at), last_error = null, failed_at = null
  where name = schedule;
  return true;
end $$;
