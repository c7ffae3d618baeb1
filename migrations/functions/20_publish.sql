-- Publishing inside an application's transaction: bound queues and the outbox, and no shared lock.

-- Publishes one checked event. Returns whether its key was a duplicate.
create or replace function pgcast.stage(event pgcast.event_draft) returns boolean
language plpgsql as $$
declare
  queues text[];
begin
  if event.key is not null and (pgcast.claim_key('topic', event.topic, event.key, null)).duplicate then
    return true;
  end if;
  queues := pgcast.route(event);
  insert into pgcast.outbox (topic, data, headers, audience, key, size, wake)
  values (
    event.topic, event.data::json, event.headers::json, event.audience, event.key,
    octet_length(event.data) + octet_length(event.headers), queues
  );
  return false;
end $$;

-- For the library: publishes a JSON array of drafts, and returns the 0-based places of the duplicates.
create or replace function pgcast.stage_batch(events json) returns json
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
declare
  event pgcast.event_draft;
  place integer := 0;
  duplicates integer[] := '{}';
begin
  for event in select * from json_populate_recordset(null::pgcast.event_draft, events) loop
    if pgcast.stage(event) then
      duplicates := duplicates || place;
    end if;
    place := place + 1;
  end loop;
  return to_json(duplicates);
end $$;

create or replace function pgcast.publish(
  topic text,
  data jsonb,
  headers jsonb default null,
  key text default null,
  audience text[] default null,
  group_key text default null
) returns boolean
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
begin
  if pgcast.is_words(topic) is not true then
    perform pgcast.refuse('invalid_topic', pgcast.quote(topic) || ' is not a topic. Join words with single dots, like '
      || '"orders.created", in at most 255 bytes and with no "*", "#", comma, white space or control character.');
  elsif starts_with(topic, '$') or starts_with(topic, 'pgcast:') then
    perform pgcast.refuse('invalid_topic', pgcast.quote(topic)
      || ' is reserved. Topics that start with "$" or "pgcast:" are the system''s; choose another first word.');
  end if;
  if key is not null then
    perform pgcast.check_label('key', key);
  end if;
  if group_key is not null then
    perform pgcast.check_label('group_key', group_key);
  end if;
  if audience is not null then
    if array_ndims(audience) > 1 or cardinality(audience) > 1000 then
      perform pgcast.refuse('invalid_option', 'audience must be a flat array of at most 1000 strings.');
    end if;
    perform pgcast.check_label('Each audience', name) from unnest(audience) as name;
  end if;
  return not pgcast.stage((topic, pgcast.check_payload(data, headers), coalesce(headers, '{}')::text, key, audience, group_key));
end $$;

comment on function pgcast.publish is 'Publishes an event when this transaction commits. False if the key is a duplicate.';

-- NOTIFY makes commits take turns, so a transaction rings only while the sequencer sleeps, which it does holding the
-- bell's lock. Getting that lock shared proves that it is awake, and keeps it so until this commit is visible.
create or replace function pgcast.ring_if_asleep() returns trigger
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
begin
  if pg_try_advisory_xact_lock_shared(pgcast.lock_space(), pgcast.lock_number('bell')) then
    return null;
  end if;
  -- Postgres refuses to prepare a transaction that has notified, so a two-phase commit is left to the poll.
  if (left(current_query(), 200) ~* '^\s*prepare\s+transaction\M') is not true then
    perform pgcast.announce('bell');
  end if;
  return null;
end $$;

-- Deferred to the commit, so that a transaction left open does not keep the sequencer awake.
do $$
begin
  if not exists (select from pg_trigger where tgrelid = 'pgcast.outbox'::regclass and tgname = 'ring_if_asleep') then
    create constraint trigger ring_if_asleep after insert on pgcast.outbox
    deferrable initially deferred for each row execute function pgcast.ring_if_asleep();
  end if;
end $$;
