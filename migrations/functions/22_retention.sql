-- How long events stay in the log, and the record of what has left it.

create or replace function pgcast.set_retention(pattern text, keep interval) returns void
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
declare
  rule text := case when pattern is null then '' else pgcast.check_pattern(pattern) end;
begin
  if rule = '' then
    keep := coalesce(keep, interval '24 hours');
  end if;
  perform pgcast.check_positive('retention', keep);
  if keep is not distinct from (select r.keep from pgcast.retention r where r.pattern = rule) then
    return;
  end if;

  -- Keeps a trim under the old rules from moving its mark afterwards.
  perform pg_advisory_xact_lock(pgcast.lock_space(), pgcast.lock_number('tidy'));
  delete from pgcast.retention r where r.pattern = rule;
  insert into pgcast.retention select rule, pgcast.pattern_regex(nullif(rule, '')), keep where keep is not null;
  update pgcast.retention set swept_through = 0;
end $$;
comment on function pgcast.set_retention is 'Sets how long the events of a pattern are kept. A null pattern sets the default, and a null keep removes the rule.';

-- The rule for a topic: of those that match, the one with most literal words, then with no #, then the longest kept.
create or replace function pgcast.retention_rule(topic text) returns text
language plpgsql stable as $$
begin
  return coalesce((
    select r.pattern
    from pgcast.retention r
    where ('.' || topic) collate "C" ~ r.regex
    order by
      cardinality(array_remove(array_remove(string_to_array(r.pattern, '.'), '#'), '*')) desc,
      strpos(r.pattern, '#') > 0,
      r.keep desc,
      r.pattern
    limit 1
  ), '');
end $$;

-- Removes one round of expired events for each rule. Returns whether there may be more.
create or replace function pgcast.trim_log() returns boolean
language plpgsql as $$
declare
  round constant integer := 5000;
  listed_topics constant integer := 100000;
  rule pgcast.retention;
  scanned integer;
  through bigint;
  expired text[];
  forgotten bigint;
  more boolean := false;
  removed boolean := false;
begin
  for rule in select * from pgcast.retention loop
    select count(*), max(id), array_agg(distinct topic)
    into scanned, through, expired
    from (
      select id, topic
      from pgcast.log
      where id > rule.swept_through and id <= pgcast.id_at(now() - rule.keep)
      order by id
      limit round
    ) as old;
    continue when scanned = 0;

    with gone as (
      delete from pgcast.log
      where id > rule.swept_through and id <= through
        and (topic in (select t from unnest(expired) as t where pgcast.retention_rule(t) = rule.pattern)) is true
      returning id, topic
    )
    insert into pgcast.trimmed as t
    select topic, max(id) from gone group by topic
    on conflict (topic) do update set last_id = greatest(t.last_id, excluded.last_id);
    removed := removed or found;

    update pgcast.retention set swept_through = through where pattern = rule.pattern;
    more := more or scanned = round;
  end loop;
  if not removed then
    return more;
  end if;

  -- The planner's estimate spares a count on every round.
  if (select reltuples from pg_class where oid = 'pgcast.trimmed'::regclass) > listed_topics then
    forgotten := (select last_id from pgcast.trimmed order by last_id desc offset listed_topics limit 1);
    delete from pgcast.trimmed where last_id <= forgotten;
    insert into pgcast.trimmed select '', forgotten where forgotten is not null on conflict do nothing;
  end if;
  -- Tells each process to drop its copies of what was trimmed.
  perform pgcast.announce('log');
  return more;
end $$;
