-- Putting messages in a queue.

-- Inserts drafts in order, and returns their ids. A draft whose `unique_key` is taken is left out.
create or replace function pgcast.enqueue(
  q pgcast.queues, drafts pgcast.message_draft[], routed_from text default null, given_id bigint default null
) returns bigint[]
language plpgsql as $$
declare
  moment timestamptz := clock_timestamp();
  ids bigint[];
  groups text[];
begin
  with numbered as materialized (
    select coalesce(given_id, nextval('pgcast.message_ids')) as id, coalesce(d.run_at, moment + d.delay, moment) as due, d.*
    from unnest(drafts) as d
  ), inserted as (
    insert into pgcast.queued (
      id, turn, sent_at, run_at, expires_at, queue_id, priority, durable, unique_while_waiting, state,
      max_attempts, backoff_min, backoff_max, group_key, unique_key, topic, data, headers
    )
    select
      id, id, moment, due, greatest(due, moment) + ttl, q.id, coalesce(priority, 0), q.durable, unique_while_waiting is true,
      case when group_key is not null then 'blocked' when due > moment then 'delayed' else 'ready' end,
      max_attempts, backoff_min, backoff_max, group_key, unique_key, routed_from, data::json, headers::json
    from numbered
    on conflict (queue_id, unique_key, durable) where unique_key is not null do nothing
    returning id, group_key
  )
  select array_agg(id order by id), array_agg(distinct group_key) filter (where group_key is not null)
  into ids, groups
  from inserted;

  if groups is not null then
    insert into pgcast.group_notes (queue_id, group_key, turn) select q.id, unnest(groups), 0;
  end if;
  if ids is not null then
    insert into pgcast.tallies values (q.id, cardinality(ids), 'sent');
  end if;
  return ids;
end $$;

-- Inserts one draft, unless its key or its unique value makes it a duplicate.
create or replace function pgcast.enqueue_once(q pgcast.queues, draft pgcast.message_draft, out duplicate boolean, out id bigint)
language plpgsql as $$
declare
  new_id bigint := nextval('pgcast.message_ids');
  holder record;
begin
  -- Scoped by id, so that a queue made again under the same name starts with no keys.
  if draft.key is not null then
    select * into duplicate, id from pgcast.claim_key('queue', q.id::text, draft.key, new_id);
    if duplicate then
      return;
    end if;
  end if;

  id := new_id;
  duplicate := false;
  while pgcast.enqueue(q, array[draft], null, new_id) is null loop
    select m.id, m.unique_while_waiting, m.expires_at into holder
    from pgcast.queued m
    where (m.queue_id, m.unique_key, m.durable) = (q.id, draft.unique_key, q.durable);
    continue when not found;
    if holder.expires_at <= clock_timestamp() then
      continue when pgcast.finish(q, pgcast.lock_waiting(q, array[holder.id]), 'expired') <> '{}';
    end if;
    -- The message that stands in for this one must not start before this transaction's writes are visible to it.
    if holder.unique_while_waiting then
      perform from pgcast.queued m where m.id = holder.id and m.unique_key = draft.unique_key for share;
      continue when not found;
    end if;

    id := holder.id;
    duplicate := true;
    update pgcast.keys k set id = holder.id where (k.kind, k.scope, k.key) = ('queue', q.id::text, draft.key);
    return;
  end loop;
end $$;

-- For the library: sends a JSON array of drafts. `duplicates` lists the 0-based places of those that added nothing.
-- With `merged`, the transaction is the library's own and carries several callers' messages.
create or replace function pgcast.send_batch(queue text, messages json, merged boolean, out ids json, out duplicates json)
language plpgsql security definer
set search_path = pg_catalog, pg_temp set enable_seqscan = off set jit = off set plan_cache_mode = force_generic_plan as $$
declare
  q pgcast.queues := pgcast.find_queue(queue);
  drafts pgcast.message_draft[] := array(select json_populate_recordset(null::pgcast.message_draft, messages));
  draft pgcast.message_draft;
  sent record;
  given bigint[] := '{}';
  repeated integer[] := '{}';
begin
  if merged then
    perform
      set_config('lock_timeout', '20ms', true),
      case when q.durable then pgcast.commit_durably() else set_config('synchronous_commit', 'off', true) end,
      pgcast.announce('queue ' || queue);
  else
    perform pgcast.wake(q);
  end if;

  if exists (select from unnest(drafts) as d where d.key is not null or d.unique_key is not null) then
    foreach draft in array drafts loop
      sent := pgcast.enqueue_once(q, draft);
      if sent.duplicate then
        repeated := repeated || cardinality(given);
      end if;
      given := given || sent.id;
    end loop;
  else
    given := pgcast.enqueue(q, drafts);
  end if;
  -- The first send may not be on disk or on the replica yet, and only a commit that wrote something waits for those.
  if merged and q.durable and cardinality(repeated) = cardinality(given) then
    insert into pgcast.tallies values (q.id, 0, 'sent');
  end if;
  ids := to_json(given);
  duplicates := to_json(repeated);
  if merged then
    perform set_config('lock_timeout', '0', true);
  end if;
end $$;

create or replace function pgcast.send(
  queue text,
  data jsonb,
  headers jsonb default null,
  delay interval default null,
  run_at timestamptz default null,
  priority integer default 0,
  ttl interval default null,
  key text default null,
  unique_key text default null,
  unique_while_waiting boolean default false,
  group_key text default null,
  max_attempts integer default null,
  backoff_min interval default null,
  backoff_max interval default null
) returns bigint
language plpgsql security definer
set search_path = pg_catalog, pg_temp set enable_seqscan = off set jit = off set plan_cache_mode = force_generic_plan as $$
declare
  q pgcast.queues := pgcast.find_queue(queue);
begin
  if delay is not null and run_at is not null then
    perform pgcast.refuse('invalid_option', 'delay and run_at both say when to run. Give one of them.');
  elsif not isfinite(run_at) then
    perform pgcast.refuse('invalid_option', format('run_at must be a real time, not %s.', run_at));
  elsif unique_while_waiting and unique_key is null then
    perform pgcast.refuse('invalid_option', 'unique_while_waiting does nothing by itself. Give the value as unique_key.');
  elsif max_attempts < 1 then
    perform pgcast.refuse('invalid_option', format('max_attempts must be at least 1, not %s.', max_attempts));
  end if;
  perform
    pgcast.check_positive('ttl', ttl),
    pgcast.check_positive('delay', nullif(delay, '0')),
    pgcast.check_positive('backoff_min', nullif(backoff_min, '0')),
    pgcast.check_positive('backoff_max', nullif(backoff_max, '0')),
    pgcast.check_label('key', coalesce(key, '-')),
    pgcast.check_label('unique_key', coalesce(unique_key, '-')),
    pgcast.check_label('group_key', coalesce(group_key, '-')),
    pgcast.wake(q);
  return (pgcast.enqueue_once(q, (
    pgcast.check_payload(data, headers), coalesce(headers, '{}')::text, delay, run_at, priority, ttl,
    key, unique_key, unique_while_waiting, group_key, max_attempts, backoff_min, backoff_max
  ))).id;
end $$;

comment on function pgcast.send is 'Sends a message when this transaction commits. Returns its id, or for a duplicate the first one''s.';

-- Locks those of `ids` that no reader holds, and returns them. One that is being claimed right now counts as held.
create or replace function pgcast.lock_waiting(q pgcast.queues, ids bigint[]) returns bigint[]
language plpgsql as $$
begin
  return array(
    select id
    from pgcast.queued
    where id = any (ids) and durable = q.durable and queue_id = q.id and (lease_ends_at > clock_timestamp()) is not true
    for update skip locked
  );
end $$;

-- Like lock_waiting, but outwaits a claim that is only making the messages ready.
create or replace function pgcast.lock_waiting_patiently(q pgcast.queues, ids bigint[]) returns bigint[]
language plpgsql set lock_timeout = '500ms' as $$
begin
  return array(
    select id
    from pgcast.queued
    where id = any (ids) and durable = q.durable and queue_id = q.id and (lease_ends_at > clock_timestamp()) is not true
    for update
  );
exception when lock_not_available or deadlock_detected then
  return pgcast.lock_waiting(q, ids);
end $$;

create or replace function pgcast.cancel(queue text, id bigint) returns boolean
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
declare
  q pgcast.queues := pgcast.find_queue(queue);
begin
  return pgcast.finish(q, pgcast.lock_waiting_patiently(q, array[id]), 'cancelled') <> '{}';
end $$;

comment on function pgcast.cancel is 'Deletes a waiting message. False if it is running or gone.';

create or replace function pgcast.reschedule(queue text, id bigint, run_at timestamptz) returns boolean
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
declare
  q pgcast.queues := pgcast.find_queue(queue);
  ids bigint[] := pgcast.lock_waiting_patiently(q, array[id]);
begin
  if isfinite(run_at) is not true then
    perform pgcast.refuse('invalid_option', format('run_at must be a real time, not %s.', coalesce(run_at::text, 'null')));
  end if;
  update pgcast.queued m
  set run_at = reschedule.run_at,
    expires_at = m.expires_at + (greatest(reschedule.run_at, clock_timestamp()) - greatest(m.run_at, clock_timestamp())),
    state = case when m.state = 'blocked' then m.state when reschedule.run_at > clock_timestamp() then 'delayed' else 'ready' end,
    lease_token = null, lease_ends_at = null, counted = false
  where m.id = any (ids);
  perform pgcast.wake(q);
  return ids <> '{}';
end $$;

comment on function pgcast.reschedule is 'Changes when a waiting message runs. False if it is running or gone.';
