-- Leasing messages to readers. A claim always scans the ready index from its start, so it finds a message however late
-- it commits, is retried or comes due. Maintenance vacuums the dead entries there every few seconds.

-- Makes up to `most` delayed messages ready, now that they are due.
create or replace function pgcast.ready_due(q pgcast.queues, most integer, containing jsonb) returns void
language plpgsql as $$
begin
  update pgcast.queued set state = 'ready'
  where durable = q.durable and id = any (array(
    select id
    from pgcast.queued
    -- The concatenation keeps the planner on the primary key.
    where durable = q.durable and state || '' = 'delayed' and run_at <= clock_timestamp() and id = any (array(
      select id
      from pgcast.queued
      where queue_id = q.id and durable = q.durable and state = 'delayed' and run_at <= (select clock_timestamp())
        and (containing is null or data::jsonb @> containing)
      order by run_at
      limit 1000 + most
    ))
    order by priority desc, turn
    limit most
    for update skip locked
  ));
end $$;

-- The message that should be a group's head. No row if the group has one, or has no message.
create or replace function pgcast.next_in_group(q pgcast.queues, wanted text) returns setof pgcast.queued
language sql stable as $$
  select *
  from pgcast.queued
  -- As a range, because with an equality the primary key has the same order and may look as cheap.
  where queue_id = q.id and durable = q.durable and state = 'blocked' and group_key between wanted and wanted
    and not exists (
      select from pgcast.queued where queue_id = q.id and durable = q.durable and group_key = wanted and state <> 'blocked'
    )
  order by group_key, id
  limit 1
$$;

-- Gives heads to the groups that have notes, until `most` of them are ready. A note is deleted only once its group has a
-- head, whose end will leave a new note, or has no message, where the next sender will.
create or replace function pgcast.advance_groups(q pgcast.queues, most integer, containing jsonb) returns void
language plpgsql as $$
declare
  -- Each new head holds an advisory lock until commit, and the lock table is small.
  locks integer := 500;
  page integer;
  seen integer;
  last_seen bigint := 0;
  noted record;
  answered bigint[] := '{}';
  head_state text;
begin
  -- Every send leaves a note, so the pages grow to get past those of one busy group.
  foreach page in array array[100 + 2 * least(most, locks), 2000, 50000] loop
    seen := 0;
    for noted in
      select notes.*, head.id is not null as headless, containing is null or head.data::jsonb @> containing as wanted
      from (
        select group_key, array_agg(id) as ids, max(id) as last_id, max(turn) as turn
        from (select * from pgcast.group_notes where queue_id = q.id and id > last_seen order by id limit page) as oldest
        group by group_key
      ) as notes
      left join lateral pgcast.next_in_group(q, notes.group_key) as head on true
      order by head.priority desc, greatest(head.id, notes.turn)
    loop
      seen := seen + cardinality(noted.ids);
      last_seen := greatest(last_seen, noted.last_id);
      if noted.headless then
        exit when most = 0 or locks = 0;
        continue when not noted.wanted;
        -- Keeps two readers from choosing different heads. The one that loses leaves the notes alone.
        continue when not pg_try_advisory_xact_lock(hashtextextended(q.id || ' ' || noted.group_key, pgcast.lock_space()));
        locks := locks - 1;
        -- An old snapshot may miss a head that was made since. Whoever made it deleted the notes, so this fails with 40001.
        if current_setting('transaction_isolation') <> 'read committed' then
          perform from pgcast.group_notes where queue_id = q.id and id = any (noted.ids) for update skip locked;
        end if;
        update pgcast.queued
        set state = case when run_at > clock_timestamp() then 'delayed' else 'ready' end, turn = greatest(id, noted.turn)
        where durable = q.durable and id = (
          select id from pgcast.queued
          where durable = q.durable and id = (select id from pgcast.next_in_group(q, noted.group_key))
          for update skip locked
        )
        returning state into head_state;
        continue when not found;
        most := most - (head_state = 'ready')::integer;
      end if;
      answered := array_cat(answered, noted.ids);
    end loop;
    exit when seen < page or most = 0 or locks = 0;
  end loop;

  delete from pgcast.group_notes
  where ctid = any (array(select ctid from pgcast.group_notes where queue_id = q.id and id = any (answered) for update skip locked));
end $$;

create or replace function pgcast.count_running(q pgcast.queues) returns integer
language plpgsql as $$
begin
  return (
    select count(*) from pgcast.queued where queue_id = q.id and durable = q.durable and counted and lease_ends_at > clock_timestamp()
  );
end $$;

-- How many more messages may run under the queue's concurrency limit. Readers take turns on the queue's row.
create or replace function pgcast.free_slots(q pgcast.queues) returns integer
language plpgsql set lock_timeout = '100ms' as $$
begin
  -- A reader that can get nothing neither writes nor takes a turn, which in a transaction would last until its end.
  if pgcast.count_running(q) >= q.concurrency or not exists (
    select from pgcast.queued
    where queue_id = q.id and durable = q.durable and state = 'ready' and (lease_ends_at > clock_timestamp()) is not true
  ) then
    return 0;
  end if;
  -- An update and not just a lock, so that a reader with an older snapshot fails instead of counting too few.
  update pgcast.queues set read_at = clock_timestamp() where id = q.id returning * into q;
  return coalesce(q.concurrency - pgcast.count_running(q), 0);
exception when lock_not_available then
  return 0;
end $$;

-- Makes ready what has come due or reached the head of its group, and returns how many of `wanted` the queue may give.
-- `brief` says that the transaction ends with this statement. A longer one keeps what it made ready hidden from other
-- readers, so it makes ready no more than it wants.
create or replace function pgcast.make_ready(q pgcast.queues, wanted integer, containing jsonb, brief boolean) returns integer
language plpgsql as $$
declare
  due boolean;
  noted boolean;
begin
  if q.drop_after is not null and q.read_at < clock_timestamp() - least(q.drop_after / 10, '1 minute') then
    update pgcast.queues set read_at = clock_timestamp()
    where id = (select id from pgcast.queues where id = q.id for no key update skip locked);
  end if;
  if q.paused or wanted = 0 then
    return 0;
  end if;

  select
    (
      select run_at from pgcast.queued
      where queue_id = q.id and durable = q.durable and state = 'delayed'
      order by run_at
      limit 1
    ) <= clock_timestamp(),
    (select id from pgcast.group_notes where queue_id = q.id order by id limit 1) is not null
  into due, noted;
  if due then
    perform pgcast.ready_due(q, case when brief then greatest(wanted, 1000) else wanted end, case when not brief then containing end);
  end if;
  if noted then
    perform pgcast.advance_groups(q, case when brief then 500 else wanted end, case when not brief then containing end);
  end if;
  if q.concurrency is null then
    return wanted;
  end if;
  return least(wanted, pgcast.free_slots(q));
end $$;

-- Ends the messages that a claim leased and must not hand out: those with no attempt left, and those past their time.
create or replace function pgcast.weed_out(q pgcast.queues, spent bigint[], expired bigint[]) returns void
language plpgsql as $$
begin
  update pgcast.queued set attempt = attempt - 1 where id = any (spent) and durable = q.durable;
  perform pgcast.shelve(q, spent, 'dead'), pgcast.finish(q, expired, 'expired');
  -- There may be a great many more, and each round would step over all that the rounds before it deleted.
  if expired is not null then
    perform pgcast.finish(q, pgcast.lock_waiting(q, array(
      select id from pgcast.queued
      where expires_at <= (select clock_timestamp()) and queue_id = q.id and durable = q.durable
      order by expires_at
      limit 10000
    )), 'expired');
  end if;
end $$;

-- The queues that a name or a prefix* stands for. Those of a prefix come in a new order each time, so that none starves.
create or replace function pgcast.queues_of(selector text) returns pgcast.queues[]
language plpgsql as $$
begin
  if right(selector, 1) = '*' then
    -- The system's queues are read only by name.
    return array(
      select q from pgcast.queues q
      where name >= left(selector, -1) and name < left(selector, -1) || '~' and not starts_with(name, 'pgcast:')
      order by random()
    );
  end if;
  return array[pgcast.find_queue(selector)];
end $$;

-- For the library: reads several queues under one limit, taking from a later one only what the earlier ones lack.
-- Those that give nothing, `resting` ones included, still count as read.
create or replace function pgcast.claim_from(
  selectors text[], wanted integer, lease interval, containing jsonb, brief boolean, resting text[] default '{}'
) returns setof pgcast.claimed
language plpgsql security definer
set search_path = pg_catalog, pg_temp set enable_seqscan = off set enable_bitmapscan = off set jit = off
set plan_cache_mode = force_generic_plan as $$
declare
  token bigint := 1 + (uuid_hash_extended(gen_random_uuid(), 0) & 281474976710655);
  receipt_end constant text := '-' || token;
  lapsed constant text := 'The lease lapsed: its reader died or ran too long.';
  selector text;
  q pgcast.queues;
  room integer;
  moment timestamptz;
  m record;
  ditto boolean;
  expired bigint[];
  spent bigint[];
  setting text;
begin
  foreach selector in array selectors loop
    foreach q in array pgcast.queues_of(selector) loop
      loop
        room := pgcast.make_ready(q, case when q.name = any (resting) then 0 else wanted end, containing, brief);
        exit when room <= 0;
        moment := clock_timestamp();
        ditto := false;
        for m in
          with leased as (
            update pgcast.queued
            set attempt = attempt + 1,
              lease_token = token,
              lease_ends_at = moment + coalesce(lease, q.lease),
              counted = q.concurrency is not null,
              unique_key = case when not unique_while_waiting then unique_key end,
              last_error = case when lease_token is null then last_error else lapsed end
            where durable = q.durable and id = any (array(
              select id
              from pgcast.queued
              where queue_id = q.id and durable = q.durable and state = 'ready'
                and (lease_ends_at is null or lease_ends_at <= moment)
                and (containing is null or data::jsonb @> containing)
              order by priority desc, turn
              limit room
              for update skip locked
            ))
            returning id, priority, turn, topic, data, headers, attempt, sent_at, lease_ends_at, expires_at,
              coalesce(max_attempts, q.max_attempts) - attempt as attempts_left, (last_error = lapsed) is true as abandoned,
              counted or group_key is not null as blocking
          )
          select * from leased order by priority desc, turn
        loop
          if m.attempts_left < 0 then
            spent := spent || m.id;
          elsif m.expires_at <= moment then
            expired := expired || m.id;
          else
            wanted := wanted - 1;
            return next (
              m.id, q.name, m.id::text || receipt_end, m.topic, m.data, m.headers,
              m.attempt, m.sent_at, m.lease_ends_at, m.abandoned and m.attempts_left = 0, m.blocking, ditto
            )::pgcast.claimed;
            ditto := true;
          end if;
        end loop;
        -- A crash must take back neither the lease nor the message that a reader is about to act on.
        if found and brief and q.durable then
          setting := pgcast.commit_durably();
        end if;
        exit when spent is null and expired is null;
        perform pgcast.weed_out(q, spent, expired);
        spent := null;
        expired := null;
      end loop;
    end loop;
  end loop;
end $$;

-- For the library: milliseconds until a reader that found nothing should look again unprompted, or null.
create or replace function pgcast.next_due(selectors text[], resting text[]) returns double precision
language plpgsql security definer
set search_path = pg_catalog, pg_temp set enable_seqscan = off set jit = off set plan_cache_mode = force_generic_plan as $$
begin
  return (
    select 1000 * extract(epoch from min(least(
      (select min(run_at) from pgcast.queued where queue_id = q.id and durable = q.durable and state = 'delayed'),
      (select now() from pgcast.group_notes where queue_id = q.id limit 1)
    )) - clock_timestamp())
    from unnest(selectors) as selector, unnest(pgcast.queues_of(selector)) as q
    where not q.paused and q.name <> all (resting)
  );
end $$;

create or replace function pgcast.read_many(queues text[], max_count integer default 1, lease interval default null, containing jsonb default null)
returns setof pgcast.message
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
begin
  if (max_count between 1 and 10000) is not true then
    perform pgcast.refuse('invalid_option', format('max_count must be from 1 to 10000, not %s.', coalesce(max_count::text, 'null')));
  end if;
  perform pgcast.check_positive('lease', lease);
  return query
    select m.id, m.queue, m.receipt, m.topic, m.data::jsonb, m.headers::jsonb, m.attempt, m.sent_at, m.lease_ends_at
    from pgcast.claim_from(coalesce(queues, '{null}'), max_count, lease, containing, false) as m;
end $$;

comment on function pgcast.read_many is 'Leases the next messages of several queues under one limit, earlier queues first.';

create or replace function pgcast.read(queue text, max_count integer default 1, lease interval default null, containing jsonb default null)
returns setof pgcast.message
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
begin
  return query select * from pgcast.read_many(array[queue], max_count, lease, containing);
end $$;

comment on function pgcast.read is 'Leases the next messages of a queue.';

-- For the library: leases and acknowledges in one step.
create or replace function pgcast.pop_from(queue text, wanted integer, containing jsonb, brief boolean)
returns setof pgcast.claimed
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
declare
  popped pgcast.claimed[] := array(select pgcast.claim_from(array[queue], wanted, null, containing, brief));
begin
  perform pgcast.ack(queue, array(select receipt from unnest(popped)));
  return query select * from unnest(popped);
end $$;
