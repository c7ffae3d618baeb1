-- What a topic, pattern, name or payload may be. src/model/ holds the same rules; a property test keeps them equal.
--
-- Throughout this folder, a function that is called from outside fixes its search_path and the rest inherit it.

-- The library turns this SQLSTATE back into a PgcastError with the same code.
create or replace function pgcast.refuse(code text, message text) returns void
language plpgsql as $$
begin
  raise exception using errcode = 'PC001', message = code || ': ' || message;
end $$;

create or replace function pgcast.quote(value text) returns text
language sql stable
return coalesce(to_json(left(value, 80))::text, 'null');

-- Whether `value` is literal words joined by dots. Unicode's spaces and controls are found by their UTF-8 bytes, which
-- works the same in every locale and encoding.
create or replace function pgcast.is_words(value text) returns boolean
language sql stable
return octet_length(value) <= 255
  and value collate "C" ~ '^[^.*#,\x01-\x20\x7f]+(?:\.[^.*#,\x01-\x20\x7f]+)*$'
  and (
    value collate "C" !~ '[^\x01-\x7f]'
    or encode(convert_to(value, 'UTF8'), 'hex') !~ '^(?:..)*(?:c2[89]|c2a0|e19a80|e2808[0-9a]|e280a[89f]|e2819f|e38080|efbbbf)'
  );

-- Returns the pattern's one spelling, with ** as #.
create or replace function pgcast.check_pattern(pattern text) returns text
language plpgsql stable as $$
declare
  words text[] := array_replace(string_to_array(pattern, '.'), '**', '#');
begin
  if pgcast.is_words(array_to_string(array_replace(array_replace(words, '#', 'x'), '*', 'x'), '.')) is not true
    or words[cardinality(words)] = '>'
  then
    perform pgcast.refuse('invalid_pattern', pgcast.quote(pattern) || ' is not a pattern. Join words with dots, '
      || 'with "*" for one whole word and "#" for any number of them, as in "orders.*.created" or "orders.#".');
  end if;
  return array_to_string(words, '.');
end $$;

-- A checked pattern matches a topic when this matches '.' || topic. Postgres runs it without backtracking.
create or replace function pgcast.pattern_regex(pattern text) returns text
language sql immutable
return (
  select case when left(pattern, 1) in ('*', '#') then '^(?!\.\$)' else '^' end || string_agg(
    case word
      when '#' then '(?:\.[^.]+)*'
      when '*' then '\.[^.]+'
      else '\.' || regexp_replace(word, '[][\\^$|?+(){}]', '\\\&', 'g')
    end, '' order by place) || '$'
  from string_to_table(regexp_replace(pattern, '#(?:\.#)+', '#', 'g'), '.') with ordinality as words (word, place)
);

create or replace function pgcast.check_label(name text, value text) returns void
language plpgsql as $$
begin
  if value is null or octet_length(value) not between 1 and 512 then
    perform pgcast.refuse('invalid_option', format('%s must be a string of 1 to 512 bytes, not %s.', name, pgcast.quote(value)));
  end if;
end $$;

create or replace function pgcast.check_positive(name text, value interval) returns void
language plpgsql as $$
begin
  -- In days, as the library counts. Postgres compares a year as 360 of them.
  if value <= interval '0' or value > interval '36500 days' then
    perform pgcast.refuse('invalid_duration', format('%s must be longer than 0 and at most 100 years, not %s.', name, value));
  end if;
end $$;

-- Returns the data as text.
create or replace function pgcast.check_payload(data jsonb, headers jsonb) returns text
language plpgsql as $$
declare
  data_text text := data::text;
  size integer := octet_length(data_text) + coalesce(octet_length(nullif(headers, '{}')::text), 0);
  max_size integer := coalesce(nullif(current_setting('pgcast.max_event_bytes', true), '')::integer, 1048576);
  max_depth integer := coalesce(nullif(current_setting('pgcast.max_depth', true), '')::integer, 256);
begin
  if data is null then
    perform pgcast.refuse('invalid_data', 'data is SQL NULL. Pass a JSON value; JSON''s own null is ''null''::jsonb.');
  elsif size > max_size then
    perform pgcast.refuse('too_large', format('The data is %s bytes, over the limit of %s. '
      || 'Store it elsewhere and pass a reference, or raise the max_event_bytes setting.', size, max_size));
  elsif size > 2 * max_depth
    and data @? format('strict $.**{%s} ? (@.type() == "array" || @.type() == "object")', max_depth)::jsonpath
  then
    perform pgcast.refuse('too_large', format('data is nested more than %s deep. Flatten it, or raise the max_depth setting.', max_depth));
  elsif jsonb_typeof(headers) <> 'object' or headers @? 'strict $.* ? (@.type() != "string")' then
    perform pgcast.refuse('invalid_option', format('headers must be an object of strings, not %s.', left(headers::text, 80)));
  end if;
  return data_text;
end $$;

-- Takes an idempotency key for 24 hours. Waits if an open transaction has just taken the same one.
create or replace function pgcast.claim_key(
  key_kind text, key_scope text, wanted text, new_id bigint,
  out duplicate boolean, out id bigint
)
language plpgsql as $$
declare
  held pgcast.keys;
begin
  loop
    -- DO NOTHING, because DO UPDATE would lock the row and make the sequencer wait for this transaction.
    insert into pgcast.keys values (key_kind, key_scope, wanted, new_id, clock_timestamp() + interval '24 hours')
    on conflict do nothing;
    if found then
      duplicate := false;
      id := new_id;
      return;
    end if;

    select * into held from pgcast.keys k where (k.kind, k.scope, k.key) = (key_kind, key_scope, wanted);
    -- A key with no id yet never expires, so the sequencer is the only one to lock its row.
    if found and (held.id is null or held.expires_at > clock_timestamp()) then
      duplicate := true;
      id := held.id;
      return;
    end if;
    delete from pgcast.keys k where (k.kind, k.scope, k.key, k.expires_at) = (key_kind, key_scope, wanted, held.expires_at);
  end loop;
end $$;

-- Advisory locks are keyed by the log table's oid and one of these numbers, so each schema has its own.
create or replace function pgcast.lock_number(name text) returns integer
language sql immutable
return case name when 'sequencer' then 1 when 'leader' then 2 when 'bell' then 3 when 'tidy' then 4 when 'presence' then 5 end;

create or replace function pgcast.lock_space() returns integer
language sql stable
return 'pgcast.log'::regclass::oid::integer;

-- Every process listens on one channel. The payload is "bell", "log", "log <id>" or "queue <name>".
create or replace function pgcast.announce(payload text) returns void
language sql
return pg_notify('pgcast.notices', payload);

-- Makes this transaction wait for the disk at commit, even where the database is set not to.
create or replace function pgcast.commit_durably() returns text
language sql
return case when current_setting('synchronous_commit') = 'off' then set_config('synchronous_commit', 'on', true) end;
