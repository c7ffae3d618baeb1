-- Batches, and the notes that tell a batch or a run that one of its messages has ended.

-- Called by pgcast.finish with the owner of each message that has one. A run's acked message is no news.
create or replace function pgcast.note_endings(q pgcast.queues, owners bigint[], ending text) returns void
language plpgsql as $$
begin
  if ending <> 'acked' or (starts_with(q.name, 'pgcast:workflow:')) is not true then
    insert into pgcast.endings (owner_id, count, outcome) select owner, count(*), ending from unnest(owners) as owner group by owner;
  end if;
end $$;

-- What the notes that are still unfolded add to each batch's counts.
create or replace view pgcast.batch_endings as
select owner_id,
  coalesce(sum(count) filter (where outcome in ('acked', 'archived')), 0)::integer as succeeded,
  coalesce(sum(count) filter (where outcome = 'dead'), 0)::integer as dead,
  coalesce(sum(count) filter (where outcome in ('cancelled', 'expired')), 0)::integer as cancelled
from pgcast.endings
group by owner_id;

create or replace view pgcast.batch_summaries as
select id, name, queue, total, total - counts.succeeded - counts.dead - counts.cancelled as pending, counts.*,
  pgcast.iso(created_at) as "createdAt", pgcast.iso(finished_at) as "finishedAt"
from pgcast.batches b, lateral (
  select b.succeeded + coalesce(sum(e.succeeded), 0) as succeeded,
    b.dead + coalesce(sum(e.dead), 0) as dead,
    b.cancelled + coalesce(sum(e.cancelled), 0) as cancelled
  from pgcast.batch_endings e
  where owner_id = b.id
) as counts;

create or replace function pgcast.finish_batch_if_done(batch bigint) returns void
language plpgsql as $$
begin
  update pgcast.batches set finished_at = clock_timestamp()
  where id = batch and finished_at is null and succeeded + dead + cancelled = total;
  if found then
    perform pgcast.publish_system(format('$batch.%s.%s.finished', name, id), to_json(b)) from pgcast.batch_summaries b where id = batch;
  end if;
end $$;

-- For the library: sends a JSON array of drafts as one batch. With `alone`, the transaction is the library's own.
create or replace function pgcast.start_batch(
  batch_name text, queue_name text, messages json, key text, alone boolean, out id bigint, out duplicate boolean
)
language plpgsql security definer set search_path = pg_catalog, pg_temp set enable_seqscan = off set jit = off as $$
declare
  q pgcast.queues := pgcast.find_queue(queue_name);
  batch bigint := nextval('pgcast.owner_ids');
  sent record;
  members integer;
begin
  if not q.durable or starts_with(q.name, 'pgcast:') then
    perform pgcast.refuse('invalid_option', format(
      'A batch needs a durable queue of your own, so that no message vanishes uncounted. %s is not one.', pgcast.quote(q.name)));
  end if;
  if alone then
    perform pgcast.commit_durably(), set_config('lock_timeout', '5s', true);
  end if;
  id := batch;
  duplicate := false;
  if key is not null then
    select k.id, k.duplicate into id, duplicate from pgcast.claim_key('batch', q.id::text, key, batch) as k;
    if duplicate then
      return;
    end if;
  end if;

  sent := pgcast.send_batch(queue_name, messages, false);
  update pgcast.queued m set owner_id = batch
  where m.durable and m.id = any (array(
    select given::bigint
    from json_array_elements_text(case when json_array_length(messages) > 0 then sent.ids end) with ordinality as ids (given, place)
    where place - 1 not in (select json_array_elements_text(sent.duplicates)::bigint)
  ));
  get diagnostics members = row_count;
  insert into pgcast.batches (id, created_at, total, name, queue) values (batch, clock_timestamp(), members, batch_name, queue_name);
  perform pgcast.finish_batch_if_done(batch);
end $$;
