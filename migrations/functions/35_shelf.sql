-- The archive and the dead letters. In each function, null `ids` means all of the queue's.

-- Puts shelved messages back in their queue with fresh attempts. Each keeps its id and goes to the back of the line.
create or replace function pgcast.unshelve(q pgcast.queues, wanted text, ids bigint[]) returns integer
language plpgsql as $$
declare
  moved integer;
begin
  with taken as (
    delete from pgcast.shelved where queue_id = q.id and outcome = wanted and (ids is null or id = any (ids)) returning *
  ), inserted as (
    insert into pgcast.queued (
      id, turn, sent_at, run_at, queue_id, priority, durable, state,
      max_attempts, backoff_min, backoff_max, group_key, topic, data, headers, last_error
    )
    select id, nextval('pgcast.message_ids'), sent_at, now(), q.id, priority, q.durable,
      case when group_key is null then 'ready' else 'blocked' end,
      max_attempts, backoff_min, backoff_max, group_key, topic, data, headers, last_error
    from (select * from taken order by id) as oldest_first
  ), noted as (
    insert into pgcast.group_notes (queue_id, group_key, turn)
    select distinct q.id, group_key, 0 from taken where group_key is not null
  )
  select count(*) into moved from taken;
  if moved > 0 then
    insert into pgcast.tallies values (q.id, moved, 'sent');
    perform pgcast.wake(q);
  end if;
  return moved;
end $$;

create or replace function pgcast.redrive(queue text, ids bigint[] default null) returns integer
language sql security definer set search_path = pg_catalog, pg_temp
return pgcast.unshelve(pgcast.find_queue(queue), 'dead', ids);

comment on function pgcast.redrive is 'Puts dead letters back in their queue. Returns how many.';

create or replace function pgcast.resend(queue text, ids bigint[] default null) returns integer
language sql security definer set search_path = pg_catalog, pg_temp
return pgcast.unshelve(pgcast.find_queue(queue), 'archived', ids);

comment on function pgcast.resend is 'Puts archived messages back in their queue. Returns how many.';

create or replace function pgcast.discard(queue text, ids bigint[] default null) returns integer
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
declare
  q pgcast.queues := pgcast.find_queue(queue);
  discarded integer;
begin
  delete from pgcast.shelved where queue_id = q.id and outcome = 'dead' and (ids is null or id = any (ids));
  get diagnostics discarded = row_count;
  return discarded;
end $$;

comment on function pgcast.discard is 'Deletes dead letters. Returns how many.';
