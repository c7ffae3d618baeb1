-- Steps that wait for an event. A new wait searches the log by itself. Once it has caught up, new events find it.

-- A hash of each top-level scalar member, and 0. Data that contains a filter has all of the filter's marks.
create or replace function pgcast.marks(data jsonb) returns integer[]
language sql immutable
return array(
  select jsonb_hash(jsonb_build_object(key, value))
  from jsonb_each(case jsonb_typeof(data) when 'object' then data end)
  where jsonb_typeof(value) not in ('object', 'array')
  -- Strings and numbers tell waits apart better than booleans do, and an id best of all.
  order by key !~* 'id$', jsonb_typeof(value) in ('boolean', 'null')
) || 0;

-- Settles a wait if its event is in the log, or may have left it. If not, returns the id that it searched through.
create or replace function pgcast.search_log(run bigint, step_name text) returns bigint
language plpgsql set plan_cache_mode = force_custom_plan as $$
declare
  w record;
  seen record;
begin
  select waits.*, case when caught_up then greatest(after_id, through) else after_id end as since
  into w
  from pgcast.waits, pgcast.waits_cursor
  where run_id = run and step = step_name;
  if not found then
    return null;
  end if;

  -- One statement, so that no event is added or trimmed between the three.
  select
    pgcast.head() as head,
    (
      select json_build_object('id', id, 'topic', topic, 'data', data, 'headers', headers)
      from pgcast.log
      where id > w.since and (w.until_id is null or id <= w.until_id)
        and (w.prefix = '' or topic >= w.prefix and topic < w.prefix || '/')
        and case when '.' || topic ~ w.regex then w.filter is null or data::jsonb @> w.filter end
      order by id
      limit 1
    ) as event,
    exists (select from pgcast.trimmed where last_id > w.since and (topic = '' or '.' || topic ~ w.regex)) as trimmed
  into seen;
  if seen.event is null and not seen.trimmed then
    return seen.head;
  end if;
  perform pgcast.settle_step(run, step_name, seen.event, case when seen.event is null then pgcast.run_error('gap', format(
    'Retention has trimmed events of %s that came after the run began, so the awaited one may be gone. '
    || 'Keep that pattern longer, or wait with { from: "now" }.', pgcast.quote(w.pattern))) end);
  return null;
end $$;

create or replace function pgcast.open_wait(r pgcast.runs, draft pgcast.step_draft) returns void
language plpgsql as $$
declare
  wanted text := draft.awaits ->> 'pattern';
  containing jsonb := draft.awaits ->> 'filter';
  searched bigint;
begin
  insert into pgcast.waits (run_id, step, after_id, until_id, mark, prefix, pattern, regex, filter)
  values (
    r.id, draft.name,
    greatest((draft.awaits ->> 'after_id')::bigint, case when (draft.awaits ->> 'from_now')::boolean then pgcast.head() else r.cursor end),
    pgcast.id_at(clock_timestamp() + draft.wake_in),
    (pgcast.marks(containing))[1], draft.awaits ->> 'prefix', wanted, pgcast.pattern_regex(wanted), containing
  );
  searched := pgcast.search_log(r.id, draft.name);
  update pgcast.waits set after_id = greatest(after_id, searched) where run_id = r.id and step = draft.name;
end $$;

-- Matches one round of new events against the waits, unless another process is at it. Returns whether there is more.
create or replace function pgcast.match_waits() returns boolean
language plpgsql set search_path = pg_catalog, pg_temp set enable_seqscan = off set jit = off set lock_timeout = '100ms' as $$
declare
  round constant integer := 10000;
  searches constant integer := 200;
  since bigint;
  upto bigint;
  head bigint;
  w record;
  searched bigint;
  done integer := 0;
begin
  if not exists (select from pgcast.waits where not caught_up) and (
    (select min(prefix) from pgcast.waits) is null or (select through from pgcast.waits_cursor where only_row) >= pgcast.head()
  ) then
    return false;
  end if;
  select through into since from pgcast.waits_cursor where only_row for update skip locked;
  if not found then
    return false;
  end if;
  head := pgcast.head();
  upto := head;

  if exists (select from pgcast.waits where caught_up) then
    upto := least(head, (select id from pgcast.log where id > since order by id offset round limit 1));
    with watched as materialized (
      select topic, stem
      from (select distinct topic from pgcast.log where id > since and id <= upto) as topics,
        string_to_array(topic, '.') as words,
        generate_series(0, cardinality(words)) as length,
        array_to_string(words[1:length], '.') as stem
      where (select true from pgcast.waits where prefix = stem limit 1)
    )
    update pgcast.waits set caught_up = false, after_id = greatest(after_id, since)
    where (run_id, step) in (
      select hit.*
      from watched,
        lateral (select data::jsonb from pgcast.log where topic = watched.topic and id > since and id <= upto offset 0) as event,
        lateral (
          select run_id, step from pgcast.waits
          where prefix = stem and mark = any (pgcast.marks(event.data)) and caught_up
            and '.' || watched.topic ~ regex and (filter is null or event.data @> filter)
          offset 0
        ) as hit
    );
    -- Comes second, so that it sees any trim that hid an event from the statement above.
    if exists (select from pgcast.trimmed where last_id > since) then
      update pgcast.waits set caught_up = false, after_id = greatest(after_id, since) where caught_up;
    end if;
  end if;
  update pgcast.waits_cursor set through = upto where only_row;

  for w in select run_id, step from pgcast.waits where not caught_up order by run_id limit searches loop
    searched := pgcast.search_log(w.run_id, w.step);
    if searched is null then
      perform pgcast.nudge(w.run_id);
    else
      update pgcast.waits set caught_up = true, after_id = greatest(after_id, searched) where (run_id, step) = (w.run_id, w.step);
    end if;
    done := done + 1;
  end loop;
  return upto < head or done = searches;
exception when lock_not_available then
  return true;
end $$;
