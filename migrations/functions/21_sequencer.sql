-- The only writers of the log. They hold one lock until commit, so no id becomes visible after a higher one.
-- Under that lock nothing may wait for an application's transaction.
--
-- The outbox is nearly empty whenever it is analysed and full of dead rows in between, so these functions forbid the
-- sequential scans that the planner would take for cheap.

create or replace function pgcast.id_at(moment timestamptz) returns bigint
language sql stable
return (extract(epoch from moment) * 1000000)::bigint;

create or replace function pgcast.head() returns bigint
language plpgsql stable as $$
begin
  return greatest(
    (select max(id) from pgcast.log),
    (select max(last_id) from pgcast.trimmed),
    (select max(until_id) from pgcast.breaks),
    0
  );
end $$;

create or replace function pgcast.cursor() returns bigint
language sql stable security definer set search_path = pg_catalog, pg_temp
return pgcast.head();

comment on function pgcast.cursor is 'The end of the log. Take it before reading what a page shows, and stream from it.';

-- Differs after a restart, a failover, and a restore of either files or a dump.
create or replace function pgcast.server() returns text
language sql stable
return pgcast.id_at(pg_postmaster_start_time())::text || '/' || pgcast.lock_space()::text;

-- Reserves `count` consecutive ids and returns the first.
create or replace function pgcast.take_ids(count bigint) returns bigint
language plpgsql as $$
begin
  return setval('pgcast.last_id', count - 1 + greatest(
    (select last_value + 1 from pgcast.last_id),
    pgcast.id_at(clock_timestamp())
  )) - count + 1;
end $$;

-- Marks every id from the head to now, and at least to `seen`, as not of this log.
create or replace function pgcast.record_break(name text, seen bigint) returns void
language plpgsql as $$
begin
  perform setval('pgcast.last_id', greatest((select last_value from pgcast.last_id), pgcast.head(), seen));
  -- No log has issued an id from before 2001, so a small cursor just means "from the start".
  insert into pgcast.breaks values (name, greatest(pgcast.head(), 1e15), pgcast.take_ids(1)) on conflict do nothing;
  perform pgcast.announce('log');
end $$;

create or replace function pgcast.lock_log() returns void
language plpgsql as $$
begin
  -- No client may see an event that a crash could take back, and a frozen holder must not stall the others for long.
  perform
    pgcast.commit_durably(),
    set_config('idle_in_transaction_session_timeout', '3s', true),
    pg_advisory_xact_lock(pgcast.lock_space(), pgcast.lock_number('sequencer'));
  if not exists (select from pgcast.breaks where server = pgcast.server()) then
    perform pgcast.record_break(pgcast.server(), 0);
  end if;
end $$;

-- Moves the oldest committed outbox rows to the log. `more` says that the round was full.
-- If they are few and small, `events` holds them, each as [id, topic, data, headers, audience].
create or replace function pgcast.drain_outbox(out moved integer, out more boolean, out last_id bigint, out events json)
language plpgsql as $$
declare
  round constant integer := 10000;
  -- Postgres holds back 8 kB of an answer until the commit. With more, a frozen caller could keep it waiting under the lock.
  room constant integer := 7000;
  positions bigint[] := array(select position from pgcast.outbox order by position limit round);
  first_id bigint;
  few json[] := '{}';
  entry record;
begin
  moved := cardinality(positions);
  more := moved = round;
  if moved = 0 then
    return;
  end if;
  first_id := pgcast.take_ids(moved);

  for entry in
    with taken as (
      delete from pgcast.outbox where position = any (positions) returning *
    ), numbered as (
      select first_id - 1 + row_number() over (order by position) as id, * from taken
    ), logged as (
      insert into pgcast.log select id, size, topic, data, headers, audience from numbered where topic is not null
    )
    select id, topic, key, wake,
      case when moved <= 32 and size < room then json_build_array(id, topic, data::text, headers::text, audience) end as whole
    from numbered
    order by id
  loop
    if entry.topic is not null then
      last_id := greatest(last_id, entry.id);
      few := case when few is not null and entry.whole is not null then few || entry.whole end;
    end if;
    if entry.key is not null then
      update pgcast.keys set id = entry.id where (kind, scope, key) = ('topic', entry.topic, entry.key) and id is null;
    end if;
    if entry.wake is not null then
      perform pgcast.announce('queue ' || name) from unnest(entry.wake) as name;
    end if;
  end loop;
  events := case when octet_length(to_json(few)::text) < room then to_json(few) end;
end $$;

-- One round of sequencing. `seen` is the highest id that the caller has read: a log that ends before it has lost commits.
-- `after_id` is where the log ended before the round, so a caller who had read that far can go on with `events`.
create or replace function pgcast.sequence(
  seen bigint default 0, out moved integer, out more boolean, out last_id bigint, out events json, out after_id bigint
)
language plpgsql
set search_path = pg_catalog, pg_temp set enable_seqscan = off set enable_bitmapscan = off set jit = off
set plan_cache_mode = force_generic_plan as $$
begin
  -- With nothing to do, take no lock and write nothing.
  if seen = 0
    and (select min(position) from pgcast.outbox) is null
    and exists (select from pgcast.breaks where server = pgcast.server())
  then
    moved := 0;
    more := false;
    return;
  end if;

  perform pgcast.lock_log();
  after_id := pgcast.head();
  if seen > after_id then
    perform pgcast.record_break(pgcast.server() || '/' || seen, seen);
    after_id := pgcast.head();
  end if;
  select * into moved, more, last_id, events from pgcast.drain_outbox();
  if last_id is not null then
    perform pgcast.announce('log ' || last_id);
  end if;
end $$;

-- For the library: publishes a JSON array of drafts straight to the log, in a transaction of its own.
-- New events take consecutive ids from `first_id`; `duplicates` maps the 0-based place of each other one to its id.
create or replace function pgcast.append(events json, out first_id bigint, out duplicates json)
language plpgsql
set search_path = pg_catalog, pg_temp set enable_seqscan = off set enable_bitmapscan = off set jit = off
set plan_cache_mode = force_generic_plan as $$
declare
  drafts pgcast.event_draft[] := array(select json_populate_recordset(null::pgcast.event_draft, events));
  routed boolean := (select min(anchor) from pgcast.bindings) is not null;
  event pgcast.event_draft;
  place integer := 0;
  repeated integer[] := '{}';
  keyed boolean := false;
  fresh pgcast.event_draft[] := '{}';
  queues text[];
begin
  -- Keys and queues come first, and give up quickly: other callers' events share this transaction.
  perform set_config('lock_timeout', '20ms', true);
  foreach event in array drafts loop
    place := place + 1;
    if event.key is not null and (pgcast.claim_key('topic', event.topic, event.key, null)).duplicate then
      repeated := repeated || place;
      continue;
    end if;
    keyed := keyed or event.key is not null;
    fresh := fresh || event;
    if routed then
      queues := queues || pgcast.route(event);
    end if;
  end loop;
  perform set_config('lock_timeout', '0', true);

  -- What committed before this publish began must get the lower ids.
  perform pgcast.lock_log();
  if (pgcast.drain_outbox()).more then
    raise exception using errcode = 'PC002', message = 'The outbox must be sequenced first.';
  end if;

  first_id := pgcast.take_ids(greatest(cardinality(fresh), 1));
  insert into pgcast.log
  select first_id - 1 + e.ordinality, octet_length(e.data) + octet_length(e.headers),
    e.topic, e.data::json, e.headers::json, e.audience
  from unnest(fresh) with ordinality as e;

  if keyed then
    for place in 1 .. cardinality(fresh) loop
      event := fresh[place];
      update pgcast.keys set id = first_id - 1 + place where (kind, scope, key) = ('topic', event.topic, event.key);
    end loop;
  end if;
  if repeated <> '{}' then
    select json_object_agg(e.ordinality - 1, (
      select k.id from pgcast.keys k where (k.kind, k.scope, k.key) = ('topic', e.topic, e.key)
    ))
    into duplicates
    from unnest(drafts) with ordinality as e
    join unnest(repeated) as r (place) on r.place = e.ordinality;
  end if;

  perform pgcast.announce('log ' || (first_id - 1 + greatest(cardinality(fresh), 1)));
  if queues is not null then
    perform pgcast.announce('queue ' || name) from (select distinct unnest(queues)) as woken (name);
  end if;
end $$;
