-- Bindings, and the copies of an event that they put in queues.

create or replace function pgcast.bind(queue text, pattern text) returns boolean
language plpgsql security definer set search_path = pg_catalog, pg_temp set enable_seqscan = off set jit = off as $$
declare
  checked text := pgcast.check_pattern(pattern);
begin
  insert into pgcast.bindings
  values ((pgcast.find_queue(queue)).id, checked, pgcast.pattern_regex(checked), coalesce((
    select word
    from string_to_table(checked, '.') with ordinality as words (word, place)
    where word not in ('*', '#')
    order by (select count(*) from (select from pgcast.bindings where anchor = word limit 100) as sharing), place desc
    limit 1
  ), ''))
  on conflict do nothing;
  return found;
end $$;

comment on function pgcast.bind is 'Routes later events that match the pattern to the queue. False if it was bound already.';

create or replace function pgcast.unbind(queue text, pattern text) returns boolean
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
declare
  q pgcast.queues := pgcast.find_queue(queue);
  checked text := pgcast.check_pattern(pattern);
begin
  delete from pgcast.bindings b where b.queue_id = q.id and b.pattern = checked;
  return found;
end $$;
comment on function pgcast.unbind is 'Stops routing a pattern to the queue. False if it was not bound.';

-- The ids of the queues bound to a topic, with repeats. Every publish runs this, so its plan must not depend on statistics.
create or replace function pgcast.bound_queues(topic text) returns integer[]
language plpgsql stable
set enable_seqscan = off set enable_bitmapscan = off set jit = off set plan_cache_mode = force_generic_plan as $$
begin
  return array(
    select queue_id
    from pgcast.bindings
    where anchor = any (string_to_array(topic, '.') || ''::text)
      and (pattern = topic or ('.' || topic) collate "C" ~ regex)
  );
end $$;

create or replace function pgcast.routes(topic text) returns setof text
language plpgsql stable security definer set search_path = pg_catalog, pg_temp as $$
begin
  if pgcast.is_words(topic) is not true then
    perform pgcast.refuse('invalid_topic', pgcast.quote(topic) || ' is not a topic. Name every word, as in "orders.created".');
  end if;
  return query select name from pgcast.queues where id in (select unnest(pgcast.bound_queues(topic))) order by name;
end $$;

comment on function pgcast.routes is 'The queues that an event on this topic would reach.';

-- Puts one copy of the event in each bound queue, and returns their names, or null if there are none.
create or replace function pgcast.route(event pgcast.event_draft) returns text[]
language plpgsql as $$
declare
  bound integer[] := pgcast.bound_queues(event.topic);
  q pgcast.queues;
  draft pgcast.message_draft;
  names text[];
begin
  if bound = '{}' then
    return null;
  end if;
  draft.data := event.data;
  draft.headers := event.headers;
  draft.group_key := event.group_key;
  for q in select * from pgcast.queues where id = any (bound) loop
    perform pgcast.enqueue(q, array[draft], event.topic);
    names := names || q.name;
  end loop;
  return names;
end $$;
