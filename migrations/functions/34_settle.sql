-- What a reader does with a lease. A receipt is "<message id>-<lease token>"; each claim draws a new token, so the
-- receipt of a lease that another reader has taken over matches nothing.

-- Every message leaves its queue through here. With `token`, only those under that lease. Returns the ids removed.
create or replace function pgcast.finish(q pgcast.queues, ids bigint[], outcome text, token bigint default null) returns bigint[]
language plpgsql as $$
declare
  groups text[];
  owners bigint[];
begin
  with gone as (
    delete from pgcast.queued
    where id = any (ids) and durable = q.durable and queue_id = q.id and (token is null or lease_token = token)
    returning id, group_key, state, owner_id
  )
  select array_agg(id), array_agg(group_key) filter (where group_key is not null and state <> 'blocked'),
    array_agg(owner_id) filter (where owner_id is not null)
  into ids, groups, owners
  from gone;
  if ids is null then
    return '{}';
  end if;

  insert into pgcast.tallies values (q.id, cardinality(ids), outcome);
  if owners is not null then
    perform pgcast.note_endings(q, owners, outcome);
  end if;
  -- A group that has had its turn goes to the back of the line.
  if groups is not null then
    insert into pgcast.group_notes (queue_id, group_key, turn) select q.id, g, nextval('pgcast.message_ids') from unnest(groups) as g;
  end if;
  if groups is not null or q.concurrency is not null then
    perform pgcast.wake(q);
  end if;
  return ids;
end $$;

-- Moves locked messages to the archive or the dead letters.
create or replace function pgcast.shelve(q pgcast.queues, ids bigint[], outcome text) returns integer
language plpgsql as $$
begin
  insert into pgcast.shelved
  select id, sent_at, clock_timestamp(), queue_id, priority, attempt, outcome,
    max_attempts, backoff_min, backoff_max, group_key, topic, data, headers, last_error
  from pgcast.queued
  where id = any (ids) and durable = q.durable;
  return cardinality(pgcast.finish(q, ids, outcome));
end $$;

create or replace function pgcast.parse_receipts(receipts text[]) returns table (token bigint, ids bigint[])
language sql immutable
begin atomic
  select split_part(receipt, '-', 2)::bigint, array_agg(split_part(receipt, '-', 1)::bigint)
  from unnest(receipts) as receipt
  group by 1;
end;

create or replace function pgcast.check_receipts(receipts text[]) returns text[]
language plpgsql as $$
begin
  perform pgcast.refuse('invalid_option', format('A receipt must be one that read gave, not %s.', pgcast.quote(receipt)))
  from unnest(receipts) as receipt
  where (receipt ~ '^[0-9]{1,18}-[0-9]{1,18}$') is not true;
  return receipts;
end $$;

-- Locks the messages that these receipts still hold, and returns their ids.
create or replace function pgcast.lock_held(q pgcast.queues, receipts text[]) returns bigint[]
language plpgsql set enable_seqscan = off set jit = off as $$
begin
  receipts := pgcast.check_receipts(receipts);
  return array(
    select m.id
    from pgcast.parse_receipts(receipts) as r, lateral (
      select id from pgcast.queued
      where id = any (r.ids) and durable = q.durable and queue_id = q.id and lease_token = r.token
      for update
    ) as m
  );
end $$;

-- For the library: acknowledges checked receipts, and returns those that held nothing.
-- With `merged`, the transaction is the library's own and carries several callers' receipts.
create or replace function pgcast.ack_batch(queue text, receipts text[], merged boolean) returns text[]
language plpgsql security definer
set search_path = pg_catalog, pg_temp set enable_seqscan = off set enable_bitmapscan = off set jit = off
set plan_cache_mode = force_generic_plan as $$
declare
  q pgcast.queues := pgcast.find_queue(queue);
  lease record;
  acked bigint[];
  missed text[] := '{}';
  setting text;
begin
  if merged then
    setting := set_config('lock_timeout', '50ms', true);
    if not q.durable then
      setting := set_config('synchronous_commit', 'off', true);
    end if;
  end if;
  for lease in select * from pgcast.parse_receipts(receipts) loop
    acked := pgcast.finish(q, lease.ids, 'acked', lease.token);
    if cardinality(acked) < cardinality(lease.ids) then
      missed := missed || array(select id || '-' || lease.token from (select unnest(lease.ids) except select unnest(acked)) as void (id));
    end if;
  end loop;
  if merged then
    setting := set_config('lock_timeout', '0', true);
  end if;
  return missed;
end $$;

create or replace function pgcast.ack(queue text, receipts text[]) returns integer
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
begin
  receipts := array(select distinct unnest(pgcast.check_receipts(receipts)));
  return cardinality(receipts) - cardinality(pgcast.ack_batch(queue, receipts, false));
end $$;
comment on function pgcast.ack(text, text[]) is 'Deletes handled messages. Returns how many were still held.';

-- Ends the leases of locked messages. With a null `delay`, each waits out its backoff: doubling, less up to a quarter.
create or replace function pgcast.put_back(q pgcast.queues, ids bigint[], delay interval, refund integer) returns integer
language plpgsql as $$
declare
  moment timestamptz := clock_timestamp();
begin
  update pgcast.queued
  set (run_at, state) = (
      select moment + wait, case when wait > interval '0' then 'delayed' else 'ready' end
      from coalesce(delay, make_interval(secs => (1 - random() / 4) * least(
        extract(epoch from coalesce(backoff_min, q.backoff_min)) * 2 ^ least(attempt - 1, 40),
        extract(epoch from greatest(coalesce(backoff_max, q.backoff_max), coalesce(backoff_min, q.backoff_min)))
      ))) as wait
    ),
    attempt = attempt - refund, lease_token = null, lease_ends_at = null, counted = false
  where id = any (ids) and durable = q.durable;
  if found then
    perform pgcast.wake(q);
  end if;
  return cardinality(ids);
end $$;

create or replace function pgcast.nack(
  queue text, receipts text[], delay interval default null, reason text default null, give_up boolean default false
) returns integer
language plpgsql security definer set search_path = pg_catalog, pg_temp set enable_seqscan = off set jit = off as $$
declare
  q pgcast.queues := pgcast.find_queue(queue);
  ids bigint[] := pgcast.lock_held(q, receipts);
  spent bigint[];
begin
  perform pgcast.check_positive('delay', nullif(delay, '0'));
  if ids = '{}' then
    return 0;
  end if;
  with failed as (
    update pgcast.queued set last_error = coalesce(left(reason, 4000), last_error)
    where id = any (ids) and durable = q.durable
    returning id, give_up or attempt >= coalesce(max_attempts, q.max_attempts) as last
  )
  select array_agg(id) filter (where last) into spent from failed;
  insert into pgcast.tallies values (q.id, cardinality(ids), 'failed');
  if spent is not null then
    perform pgcast.shelve(q, spent, 'dead');
  end if;
  return pgcast.put_back(q, ids, delay, 0);
end $$;
comment on function pgcast.nack(text, text[], interval, text, boolean) is 'Fails messages, to be retried or become dead letters. Returns how many were still held.';

create or replace function pgcast.snooze(queue text, receipts text[], delay interval default '0') returns integer
language plpgsql security definer set search_path = pg_catalog, pg_temp set enable_seqscan = off set jit = off as $$
declare
  q pgcast.queues := pgcast.find_queue(queue);
begin
  perform pgcast.check_positive('delay', nullif(delay, '0'));
  return pgcast.put_back(q, pgcast.lock_held(q, receipts), coalesce(delay, '0'), 1);
end $$;
comment on function pgcast.snooze(text, text[], interval) is 'Puts messages back at no cost of an attempt. Returns how many were still held.';

-- Moves the end of the leases on locked messages, and returns their receipts. A lease that lapsed under a concurrency
-- limit stays lapsed, since its slot may have gone to another message.
create or replace function pgcast.prolong(q pgcast.queues, ids bigint[], lease interval) returns setof text
language plpgsql as $$
begin
  perform pgcast.check_positive('lease', lease);
  return query
    update pgcast.queued set lease_ends_at = clock_timestamp() + coalesce(lease, q.lease)
    where id = any (ids) and durable = q.durable and (not counted or lease_ends_at > clock_timestamp())
    returning id || '-' || lease_token;
end $$;

create or replace function pgcast.extend(queue text, receipts text[], lease interval default null) returns integer
language plpgsql security definer set search_path = pg_catalog, pg_temp set enable_seqscan = off set jit = off as $$
declare
  q pgcast.queues := pgcast.find_queue(queue);
begin
  return (select count(*) from pgcast.prolong(q, pgcast.lock_held(q, receipts), lease));
end $$;
comment on function pgcast.extend(text, text[], interval) is 'Renews leases from now. Returns how many were still held.';

-- For a worker: extends leases without waiting for any. A receipt in neither list is locked, as by an ack on its way.
create or replace function pgcast.renew(queue text, receipts text[], lease interval, out renewed json, out lost json)
language plpgsql set search_path = pg_catalog, pg_temp set enable_seqscan = off set jit = off as $$
declare
  q pgcast.queues := pgcast.find_queue(queue);
begin
  perform pgcast.commit_durably() where q.durable;
  renewed := to_json(array(select pgcast.prolong(q, array(
    select m.id
    from pgcast.parse_receipts(receipts) as r, lateral (
      select id from pgcast.queued where id = any (r.ids) and durable = q.durable and lease_token = r.token for update skip locked
    ) as m
  ), lease)));
  lost := to_json(array(
    select unnest(receipts)
    except
    select id || '-' || lease_token
    from pgcast.queued
    where id = any (array(select unnest(ids) from pgcast.parse_receipts(receipts))) and durable = q.durable
  ));
end $$;

create or replace function pgcast.archive(queue text, receipts text[]) returns integer
language plpgsql security definer set search_path = pg_catalog, pg_temp set enable_seqscan = off set jit = off as $$
declare
  q pgcast.queues := pgcast.find_queue(queue);
begin
  return pgcast.shelve(q, pgcast.lock_held(q, receipts), 'archived');
end $$;
comment on function pgcast.archive(text, text[]) is 'Moves handled messages to the archive. Returns how many were still held.';

-- Each of these also takes one receipt.

create or replace function pgcast.ack(queue text, receipt text) returns integer
language sql security definer set search_path = pg_catalog, pg_temp
return pgcast.ack(queue, array[receipt]);
comment on function pgcast.ack(text, text) is 'Deletes one handled message. Returns 1 if it was still held.';

create or replace function pgcast.nack(
  queue text, receipt text, delay interval default null, reason text default null, give_up boolean default false
) returns integer
language sql security definer set search_path = pg_catalog, pg_temp
return pgcast.nack(queue, array[receipt], delay, reason, give_up);
comment on function pgcast.nack(text, text, interval, text, boolean) is 'Fails one message. Returns 1 if it was still held.';

create or replace function pgcast.snooze(queue text, receipt text, delay interval default '0') returns integer
language sql security definer set search_path = pg_catalog, pg_temp
return pgcast.snooze(queue, array[receipt], delay);
comment on function pgcast.snooze(text, text, interval) is 'Puts one message back at no cost of an attempt. Returns 1 if it was still held.';

create or replace function pgcast.extend(queue text, receipt text, lease interval default null) returns integer
language sql security definer set search_path = pg_catalog, pg_temp
return pgcast.extend(queue, array[receipt], lease);
comment on function pgcast.extend(text, text, interval) is 'Renews one lease from now. Returns 1 if it was still held.';

create or replace function pgcast.archive(queue text, receipt text) returns integer
language sql security definer set search_path = pg_catalog, pg_temp
return pgcast.archive(queue, array[receipt]);
comment on function pgcast.archive(text, text) is 'Moves one handled message to the archive. Returns 1 if it was still held.';

create or replace function pgcast.pop(queue text, max_count integer default 1, containing jsonb default null)
returns setof pgcast.message
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
declare
  popped pgcast.message[] := array(select pgcast.read(queue, max_count, null, containing));
begin
  perform pgcast.ack(queue, array(select receipt from unnest(popped)));
  return query select * from unnest(popped);
end $$;

comment on function pgcast.pop is 'Takes the next messages of a queue for good.';
