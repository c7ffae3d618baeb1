-- Housekeeping, in short rounds that wait for no application's transaction.

-- Returns whether there may be more to do.
create or replace function pgcast.tidy_queues() returns boolean
language plpgsql as $$
declare
  round constant integer := 5000;
  q pgcast.queues;
  dropped pgcast.dropped_queues;
  batch record;
  owners bigint[];
  removed integer := 0;
  more boolean;
begin
  for batch in
    select queue_id, array_agg(id) as ids
    from (
      select queue_id, id from pgcast.queued
      where expires_at <= now() and (lease_ends_at > now()) is not true
      order by expires_at
      limit round
    ) as expired
    group by queue_id
  loop
    select * into q from pgcast.queues where id = batch.queue_id;
    removed := removed + cardinality(pgcast.finish(q, pgcast.lock_waiting(q, batch.ids), 'expired'));
  end loop;
  more := removed = round;

  delete from pgcast.shelved
  where id = any (array(
    select old.id
    from pgcast.queues owner,
      lateral (values ('archived', owner.archive_retention), ('dead', owner.dead_retention)) as rule (outcome, keep),
      lateral (
        select id from pgcast.shelved s
        where s.queue_id = owner.id and s.outcome = rule.outcome and s.finished_at < now() - rule.keep
        limit round
        for update skip locked
      ) as old
    limit round
  ));
  get diagnostics removed = row_count;
  more := more or removed = round;

  -- Readers note their visits only now and then, and an idle one looks once a second: hence the slack.
  perform pgcast.drop_queue(name)
  from (
    select name from pgcast.queues owner
    where read_at < now() - drop_after * 1.1 - interval '1 second'
      and not exists (select from pgcast.queued where queue_id = owner.id and state = 'ready' and lease_ends_at > now())
    for update skip locked
  ) as unread;

  for dropped in select * from pgcast.dropped_queues loop
    with gone as (
      delete from pgcast.queued
      where id = any (array(
        select id from pgcast.queued
        where queue_id = dropped.id and (state = 'ready' or state = 'delayed' or state = 'blocked')
        limit round
        for update skip locked
      ))
      returning owner_id
    )
    select count(*), array_agg(owner_id) filter (where owner_id is not null) into removed, owners from gone;
    perform pgcast.note_endings(null, owners, 'cancelled');
    more := more or removed > 0;
    delete from pgcast.shelved
    where id = any (array(select id from pgcast.shelved where queue_id = dropped.id limit round for update skip locked));
    more := more or found;
    delete from pgcast.group_notes
    where id = any (array(select id from pgcast.group_notes where queue_id = dropped.id limit round for update skip locked));
    more := more or found;
    -- Other roles' sessions hide their start time, so an hour stands in for "every sender from before has ended".
    delete from pgcast.dropped_queues where id = dropped.id and not more and dropped_at < now() - interval '1 hour';
  end loop;

  -- What a crash took from the queues that are not durable counts as expired, so that their totals still add up.
  if not exists (select from pgcast.canary) then
    insert into pgcast.canary default values;
    insert into pgcast.tallies
    select owner.id, lost, 'expired'
    from pgcast.queues owner, lateral (
      select sum(case outcome when 'sent' then count when 'failed' then 0 else -count end)
        - (select count(*) from pgcast.queued_unlogged where queue_id = owner.id) as lost
      from pgcast.tallies
      where queue_id = owner.id
    ) as missing
    where not owner.durable and lost > 0;
  end if;

  if (select count(*) - count(distinct (queue_id, outcome)) from (select * from pgcast.tallies limit 10000) as some_rows) > 100 then
    with folded as (
      delete from pgcast.tallies returning *
    )
    insert into pgcast.tallies
    select queue_id, sum(count), outcome from folded where queue_id in (select id from pgcast.queues) group by queue_id, outcome;
  end if;
  return more;
end $$;

-- One round of all housekeeping, unless another process is at it. Returns whether there may be more to do.
create or replace function pgcast.tidy() returns boolean
language plpgsql set search_path = pg_catalog, pg_temp set enable_seqscan = off set jit = off as $$
declare
  more boolean;
  removed integer;
begin
  if not pg_try_advisory_xact_lock(pgcast.lock_space(), pgcast.lock_number('tidy')) then
    return false;
  end if;
  -- Waits see the log before it is trimmed, and batches hear at once of the messages that expire.
  more := pgcast.match_waits();
  more := pgcast.trim_log() or more;
  more := pgcast.tidy_queues() or more;
  more := pgcast.tidy_workflows() or more;
  perform pgcast.tidy_presence();

  delete from pgcast.keys
  where ctid = any (array(
    select ctid from pgcast.keys where expires_at < now() and id is not null limit 5000 for update skip locked
  ));
  get diagnostics removed = row_count;
  return more or removed = 5000;
end $$;

-- The tables whose dead rows slow the hot paths, and have enough of them now. Autovacuum comes only once a minute.
create or replace function pgcast.tables_to_vacuum() returns setof text
language sql stable set search_path = pg_catalog, pg_temp
begin atomic
  select oid::regclass::text
  from pg_class
  where oid in (
      'pgcast.outbox'::regclass, 'pgcast.queued_durable'::regclass, 'pgcast.queued_unlogged'::regclass,
      'pgcast.group_notes'::regclass, 'pgcast.tallies'::regclass, 'pgcast.endings'::regclass
    )
    and pg_stat_get_dead_tuples(oid) > 5000 + 0.05 * pg_stat_get_live_tuples(oid)
    and coalesce(pg_stat_get_last_vacuum_time(oid), '-infinity') < now() - interval '4 seconds';
end;

create or replace function pgcast.maintain() returns void
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
begin
  -- Sequencing comes last, because it holds the log's lock until commit.
  for round in 1 .. 200 loop
    exit when not pgcast.tidy();
  end loop;
  while (pgcast.sequence()).more loop
    null;
  end loop;
exception when serialization_failure then
  -- Under an older snapshot: another process has done the work since.
  null;
end $$;

comment on function pgcast.maintain is 'Sequences and trims. Schedule it, in a transaction of its own, where no pgcast process is connected.';
