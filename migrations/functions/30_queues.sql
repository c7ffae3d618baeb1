-- Creating, changing and dropping queues.

create or replace function pgcast.find_queue(queue text) returns pgcast.queues
language plpgsql stable as $$
declare
  q pgcast.queues;
begin
  select * into q from pgcast.queues where name = queue;
  if not found then
    perform pgcast.refuse('unknown_queue', format('There is no queue %s. Check the name, or create it first.', pgcast.quote(queue)));
  end if;
  return q;
end $$;

-- Has the sequencer wake the queue's readers once this transaction commits.
create or replace function pgcast.wake(q pgcast.queues) returns void
language plpgsql as $$
begin
  insert into pgcast.outbox (wake) values (array[q.name]);
end $$;

-- Applies `settings`, whose keys are columns of pgcast.queues, and binds `patterns`.
-- When `creating`, a missing queue is made and bindings are only added; otherwise `patterns` replaces them.
create or replace function pgcast.configure_queue(queue text, settings jsonb, patterns text[], creating boolean) returns boolean
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
declare
  old pgcast.queues;
  q pgcast.queues;
  created boolean := false;
begin
  if (queue collate "C" ~ '^[A-Za-z0-9_.:-]{1,128}$') is not true then
    perform pgcast.refuse('invalid_name', pgcast.quote(queue)
      || ' is not a queue name. Use 1 to 128 letters, digits and "_", "-", "." or ":".');
  end if;
  perform pgcast.commit_durably();
  if creating and not exists (select from pgcast.queues where name = queue) then
    insert into pgcast.queues (
      name, durable, paused, lease, max_attempts, backoff_min, backoff_max,
      archive_retention, dead_retention, read_at, created_at
    )
    values (
      queue, coalesce((settings ->> 'durable')::boolean, true), false, '30 seconds', 5, '5 seconds', '5 minutes',
      '7 days', '30 days', clock_timestamp(), clock_timestamp()
    )
    on conflict (name) do nothing;
    created := found;
  end if;

  old := pgcast.find_queue(queue);
  if jsonb_populate_record(old, settings) is distinct from old then
    select * into strict old from pgcast.queues where id = old.id for no key update;
    q := jsonb_populate_record(old, settings);
    if q.durable <> old.durable then
      perform pgcast.refuse('invalid_option', format('durable cannot change on the existing queue %s. Drop it and create it again.', pgcast.quote(queue)));
    elsif q.max_attempts < 1 or q.concurrency < 1 then
      perform pgcast.refuse('invalid_option', 'max_attempts and concurrency must be at least 1.');
    end if;
    perform
      pgcast.check_positive('lease', q.lease),
      pgcast.check_positive('backoff_min', nullif(q.backoff_min, '0')),
      pgcast.check_positive('backoff_max', nullif(q.backoff_max, '0')),
      pgcast.check_positive('archive_retention', q.archive_retention),
      pgcast.check_positive('dead_retention', q.dead_retention),
      pgcast.check_positive('drop_after', q.drop_after);

    update pgcast.queues
    set (paused, lease, max_attempts, backoff_min, backoff_max, concurrency, archive_retention, dead_retention, drop_after, read_at)
      = (q.paused, q.lease, q.max_attempts, q.backoff_min, q.backoff_max, q.concurrency, q.archive_retention, q.dead_retention, q.drop_after, clock_timestamp())
    where id = q.id;
    if old.concurrency is null and q.concurrency is not null then
      update pgcast.queued set counted = true where queue_id = q.id and state = 'ready' and lease_ends_at > clock_timestamp();
    end if;
    perform pgcast.announce('queue ' || queue);
  end if;

  if patterns is not null then
    patterns := array(select pgcast.check_pattern(p) from unnest(patterns) as p);
    delete from pgcast.bindings where not creating and queue_id = old.id and pattern <> all (patterns);
    perform pgcast.bind(queue, p) from unnest(patterns) as p;
  end if;
  return created;
end $$;

create or replace function pgcast.create_queue(
  queue text,
  bindings text[] default null,
  lease interval default null,
  max_attempts integer default null,
  backoff_min interval default null,
  backoff_max interval default null,
  concurrency integer default null,
  archive_retention interval default null,
  dead_retention interval default null,
  drop_after interval default null,
  durable boolean default null
) returns boolean
language sql security definer set search_path = pg_catalog, pg_temp
return pgcast.configure_queue(queue, jsonb_strip_nulls(jsonb_build_object(
  'lease', lease, 'max_attempts', max_attempts, 'backoff_min', backoff_min, 'backoff_max', backoff_max,
  'concurrency', concurrency, 'archive_retention', archive_retention, 'dead_retention', dead_retention,
  'drop_after', drop_after, 'durable', durable
)), bindings, true);

comment on function pgcast.create_queue is 'Creates a queue, or applies the given settings to an existing one. True if it is new.';

create or replace function pgcast.update_queue(queue text, settings jsonb default '{}', bindings text[] default null) returns void
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
declare
  known constant text[] := '{lease,max_attempts,backoff_min,backoff_max,concurrency,archive_retention,dead_retention,drop_after}';
begin
  if jsonb_typeof(settings) is distinct from 'object' then
    perform pgcast.refuse('invalid_option', 'settings must be a JSON object, like {"lease": "1 minute"}.');
  end if;
  perform pgcast.refuse('invalid_option', format('%s cannot be set to %s. The settings are %s, and only concurrency and drop_after may be null.',
    pgcast.quote(key), left(value::text, 80), array_to_string(known, ', ')))
  from jsonb_each(settings)
  where key <> all (known) or (value = 'null' and key not in ('concurrency', 'drop_after'));
  perform pgcast.configure_queue(queue, settings, bindings, false);
end $$;

comment on function pgcast.update_queue is 'Changes the settings that are named, and replaces the bindings if any are given.';

create or replace function pgcast.pause(queue text) returns void
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
begin
  perform pgcast.configure_queue(queue, '{"paused": true}', null, false);
end $$;
comment on function pgcast.pause is 'Stops all reading of a queue. It still takes messages.';

create or replace function pgcast.resume(queue text) returns void
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
begin
  perform pgcast.configure_queue(queue, '{"paused": false}', null, false);
end $$;
comment on function pgcast.resume is 'Lets a paused queue be read again.';

create or replace function pgcast.purge(queue text) returns integer
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
declare
  q pgcast.queues := pgcast.find_queue(queue);
  ids bigint[] := array(select id from pgcast.queued where queue_id = q.id);
begin
  return cardinality(pgcast.finish(q, pgcast.lock_waiting_patiently(q, ids), 'cancelled'));
end $$;

comment on function pgcast.purge is 'Deletes every message that is not running. Returns how many.';

-- The messages are out of reach at once, since a queue's id is never used again. Maintenance deletes them.
create or replace function pgcast.drop_queue(queue text) returns boolean
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
begin
  with gone as (
    delete from pgcast.queues where name = queue returning id
  )
  insert into pgcast.dropped_queues select id from gone;
  return found;
end $$;

comment on function pgcast.drop_queue is 'Drops a queue with its bindings, messages, archive and dead letters. False if there was none.';
