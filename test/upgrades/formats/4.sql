SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;

CREATE SCHEMA pgcast;

CREATE TYPE pgcast.claimed AS (
	id bigint,
	queue text,
	receipt text,
	topic text,
	data json,
	headers json,
	attempt integer,
	sent_at timestamp with time zone,
	lease_ends_at timestamp with time zone,
	suspect boolean,
	blocking boolean,
	ditto boolean
);

CREATE TYPE pgcast.event_draft AS (
	topic text,
	data text,
	headers text,
	key text,
	audience text[],
	group_key text
);

CREATE TYPE pgcast.message AS (
	id bigint,
	queue text,
	receipt text,
	topic text,
	data jsonb,
	headers jsonb,
	attempt integer,
	sent_at timestamp with time zone,
	lease_ends_at timestamp with time zone
);

COMMENT ON TYPE pgcast.message IS 'A leased message, as read, read_many and pop return it.';

CREATE TYPE pgcast.message_draft AS (
	data text,
	headers text,
	delay interval,
	run_at timestamp with time zone,
	priority integer,
	ttl interval,
	key text,
	unique_key text,
	unique_while_waiting boolean,
	group_key text,
	max_attempts integer,
	backoff_min interval,
	backoff_max interval
);

CREATE TYPE pgcast.run_draft AS (
	workflow text,
	input text,
	key text,
	timeout interval,
	default_timeout interval,
	retention interval
);

CREATE TYPE pgcast.step_draft AS (
	run_id bigint,
	receipt text,
	name text,
	kind text,
	status text,
	label text,
	total integer,
	after text,
	turn integer,
	attempt integer,
	failures integer,
	elapsed interval,
	wake_in interval,
	result text,
	error json,
	awaits json
);

CREATE FUNCTION pgcast.ack(queue text, receipts text[]) RETURNS integer
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
begin
  receipts := array(select distinct unnest(pgcast.check_receipts(receipts)));
  return cardinality(receipts) - cardinality(pgcast.ack_batch(queue, receipts, false));
end $$;

COMMENT ON FUNCTION pgcast.ack(queue text, receipts text[]) IS 'Deletes handled messages. Returns how many were still held.';

CREATE FUNCTION pgcast.ack(queue text, receipt text) RETURNS integer
    LANGUAGE sql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    RETURN pgcast.ack(queue, ARRAY[receipt]);

COMMENT ON FUNCTION pgcast.ack(queue text, receipt text) IS 'Deletes one handled message. Returns 1 if it was still held.';

CREATE FUNCTION pgcast.ack_batch(queue text, receipts text[], merged boolean) RETURNS text[]
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET jit TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    AS $$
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

SET default_tablespace = '';

SET default_table_access_method = heap;

CREATE TABLE pgcast.queues (
    id integer NOT NULL,
    name text NOT NULL COLLATE pg_catalog."C",
    durable boolean NOT NULL,
    paused boolean NOT NULL,
    lease interval NOT NULL,
    max_attempts integer NOT NULL,
    backoff_min interval NOT NULL,
    backoff_max interval NOT NULL,
    concurrency integer,
    archive_retention interval NOT NULL,
    dead_retention interval NOT NULL,
    drop_after interval,
    read_at timestamp with time zone NOT NULL,
    created_at timestamp with time zone NOT NULL
)
WITH (fillfactor='50');

CREATE FUNCTION pgcast.advance_groups(q pgcast.queues, most integer, containing jsonb) RETURNS void
    LANGUAGE plpgsql
    AS $$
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

CREATE FUNCTION pgcast.announce(payload text) RETURNS void
    LANGUAGE sql
    RETURN pg_notify('pgcast.notices'::text, payload);

CREATE FUNCTION pgcast.announce_presence(change text, topic text, member text) RETURNS void
    LANGUAGE plpgsql
    AS $_$
begin
  perform pgcast.stage((
    format('$presence.%s.%s', topic, change),
    jsonb_build_object('type', change, 'topic', topic, 'member', member)::text,
    '{}', null, null, null
  ));
end $_$;

CREATE FUNCTION pgcast.append(events json, OUT first_id bigint, OUT duplicates json) RETURNS record
    LANGUAGE plpgsql
    SET search_path TO 'pg_catalog', 'pg_temp'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET jit TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    AS $$
declare
  drafts pgcast.event_draft[] := array(select json_populate_recordset(null::pgcast.event_draft, events));
  routed boolean := (select min(anchor) from pgcast.bindings) is not null;
  event pgcast.event_draft;
  place integer := 0;
  repeated integer[] := '{}';
  keyed boolean := false;
  fresh pgcast.event_draft[] := '{}';
  queues text[];
begin
  -- Keys and queues come first, and give up quickly: other callers' events share this transaction.
  perform set_config('lock_timeout', '20ms', true);
  foreach event in array drafts loop
    place := place + 1;
    if event.key is not null and (pgcast.claim_key('topic', event.topic, event.key, null)).duplicate then
      repeated := repeated || place;
      continue;
    end if;
    keyed := keyed or event.key is not null;
    fresh := fresh || event;
    if routed then
      queues := queues || pgcast.route(event);
    end if;
  end loop;
  perform set_config('lock_timeout', '0', true);

  -- What committed before this publish began must get the lower ids.
  perform pgcast.lock_log();
  if (pgcast.drain_outbox()).more then
    raise exception using errcode = 'PC002', message = 'The outbox must be sequenced first.';
  end if;

  first_id := pgcast.take_ids(greatest(cardinality(fresh), 1));
  insert into pgcast.log
  select first_id - 1 + e.ordinality, octet_length(e.data) + octet_length(e.headers),
    e.topic, e.data::json, e.headers::json, e.audience
  from unnest(fresh) with ordinality as e;

  if keyed then
    for place in 1 .. cardinality(fresh) loop
      event := fresh[place];
      update pgcast.keys set id = first_id - 1 + place where (kind, scope, key) = ('topic', event.topic, event.key);
    end loop;
  end if;
  if repeated <> '{}' then
    select json_object_agg(e.ordinality - 1, (
      select k.id from pgcast.keys k where (k.kind, k.scope, k.key) = ('topic', e.topic, e.key)
    ))
    into duplicates
    from unnest(drafts) with ordinality as e
    join unnest(repeated) as r (place) on r.place = e.ordinality;
  end if;

  perform pgcast.announce('log ' || (first_id - 1 + greatest(cardinality(fresh), 1)));
  if queues is not null then
    perform pgcast.announce('queue ' || name) from (select distinct unnest(queues)) as woken (name);
  end if;
end $$;

CREATE FUNCTION pgcast.archive(queue text, receipts text[]) RETURNS integer
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    SET enable_seqscan TO 'off'
    SET jit TO 'off'
    AS $$
declare
  q pgcast.queues := pgcast.find_queue(queue);
begin
  return pgcast.shelve(q, pgcast.lock_held(q, receipts), 'archived');
end $$;

COMMENT ON FUNCTION pgcast.archive(queue text, receipts text[]) IS 'Moves handled messages to the archive. Returns how many were still held.';

CREATE FUNCTION pgcast.archive(queue text, receipt text) RETURNS integer
    LANGUAGE sql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    RETURN pgcast.archive(queue, ARRAY[receipt]);

COMMENT ON FUNCTION pgcast.archive(queue text, receipt text) IS 'Moves one handled message to the archive. Returns 1 if it was still held.';

CREATE FUNCTION pgcast.begin_run(run bigint, wanted text, receipt text) RETURNS json
    LANGUAGE plpgsql
    SET search_path TO 'pg_catalog', 'pg_temp'
    SET enable_seqscan TO 'off'
    SET jit TO 'off'
    AS $$
declare
  message constant bigint := split_part(receipt, '-', 1);
  r pgcast.runs;
  stored json;
  last_turn integer;
begin
  select * into r from pgcast.runs where id = run and workflow = wanted for no key update;
  if not found or r.message_id is distinct from message and r.status <> 'waiting' then
    return '"stale"';
  elsif not exists (select from pgcast.lease_held(message, receipt)) then
    return '"lost"';
  elsif r.deadline <= clock_timestamp() then
    perform pgcast.time_out(r);
    return '"stale"';
  elsif r.status = 'paused' then
    update pgcast.runs set message_id = null where id = run;
    return '"stale"';
  elsif r.message_id <> message then
    perform pgcast.dismiss(r);
  end if;

  select coalesce(json_agg(pgcast.replay_of(s)), '[]'), coalesce(max(turn), 0) into stored, last_turn
  from pgcast.steps s
  where run_id = run;
  -- Only crashes with no progress between them count towards giving the run up.
  if last_turn > r.resumed_at_turn then
    update pgcast.queued set attempt = 1 where id = message and durable and attempt > 1;
  end if;
  update pgcast.runs
  set status = 'running', message_id = message, resumed_at_turn = last_turn, started_at = coalesce(started_at, clock_timestamp())
  where id = run;
  return json_build_object('input', r.input, 'key', r.key, 'steps', stored);
end $$;

CREATE FUNCTION pgcast.bind(queue text, pattern text) RETURNS boolean
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    SET enable_seqscan TO 'off'
    SET jit TO 'off'
    AS $$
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

COMMENT ON FUNCTION pgcast.bind(queue text, pattern text) IS 'Routes later events that match the pattern to the queue. False if it was bound already.';

CREATE FUNCTION pgcast.bound_queues(topic text) RETURNS integer[]
    LANGUAGE plpgsql STABLE
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET jit TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    AS $$
begin
  return array(
    select queue_id
    from pgcast.bindings
    where anchor = any (string_to_array(topic, '.') || ''::text)
      and (pattern = topic or ('.' || topic) collate "C" ~ regex)
  );
end $$;

CREATE FUNCTION pgcast.cancel(queue text, id bigint) RETURNS boolean
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
declare
  q pgcast.queues := pgcast.find_queue(queue);
begin
  return pgcast.finish(q, pgcast.lock_waiting_patiently(q, array[id]), 'cancelled') <> '{}';
end $$;

COMMENT ON FUNCTION pgcast.cancel(queue text, id bigint) IS 'Deletes a waiting message. False if it is running or gone.';

CREATE TABLE pgcast.runs (
    id bigint NOT NULL,
    root_id bigint NOT NULL,
    parent_id bigint,
    message_id bigint,
    cursor bigint NOT NULL,
    created_at timestamp with time zone NOT NULL,
    started_at timestamp with time zone,
    finished_at timestamp with time zone,
    deadline timestamp with time zone,
    expires_at timestamp with time zone,
    timeout interval,
    retention interval NOT NULL,
    resumed_at_turn integer DEFAULT 0 NOT NULL,
    workflow text NOT NULL COLLATE pg_catalog."C",
    status text NOT NULL COLLATE pg_catalog."C",
    parent_step text COLLATE pg_catalog."C",
    key text,
    input json NOT NULL,
    output json,
    error json
)
WITH (fillfactor='70', autovacuum_vacuum_scale_factor='0.05');

CREATE FUNCTION pgcast.cancel_run(r pgcast.runs) RETURNS boolean
    LANGUAGE plpgsql
    AS $$
begin
  if r.finished_at is null then
    perform pgcast.end_run(r, 'cancelled', null, pgcast.run_error('run_cancelled', 'It was cancelled.'));
  end if;
  return r.finished_at is null;
end $$;

CREATE FUNCTION pgcast.cancel_schedule(schedule text) RETURNS boolean
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
begin
  perform pgcast.commit_durably();
  delete from pgcast.schedules where name = schedule;
  return found;
end $$;

CREATE FUNCTION pgcast.check_label(name text, value text) RETURNS void
    LANGUAGE plpgsql
    AS $$
begin
  if value is null or octet_length(value) not between 1 and 512 then
    perform pgcast.refuse('invalid_option', format('%s must be a string of 1 to 512 bytes, not %s.', name, pgcast.quote(value)));
  end if;
end $$;

CREATE FUNCTION pgcast.check_pattern(pattern text) RETURNS text
    LANGUAGE plpgsql STABLE
    AS $$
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

CREATE FUNCTION pgcast.check_payload(data jsonb, headers jsonb) RETURNS text
    LANGUAGE plpgsql
    AS $_$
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
end $_$;

CREATE FUNCTION pgcast.check_positive(name text, value interval) RETURNS void
    LANGUAGE plpgsql
    AS $$
begin
  -- In days, as the library counts. Postgres compares a year as 360 of them.
  if value <= interval '0' or value > interval '36500 days' then
    perform pgcast.refuse('invalid_duration', format('%s must be longer than 0 and at most 100 years, not %s.', name, value));
  end if;
end $$;

CREATE FUNCTION pgcast.check_receipts(receipts text[]) RETURNS text[]
    LANGUAGE plpgsql
    AS $_$
begin
  perform pgcast.refuse('invalid_option', format('A receipt must be one that read gave, not %s.', pgcast.quote(receipt)))
  from unnest(receipts) as receipt
  where (receipt ~ '^[0-9]{1,18}-[0-9]{1,18}$') is not true;
  return receipts;
end $_$;

CREATE FUNCTION pgcast.claim_from(selectors text[], wanted integer, lease interval, containing jsonb, brief boolean, resting text[] DEFAULT '{}'::text[]) RETURNS SETOF pgcast.claimed
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET jit TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    AS $$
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

CREATE FUNCTION pgcast.claim_key(key_kind text, key_scope text, wanted text, new_id bigint, OUT duplicate boolean, OUT id bigint) RETURNS record
    LANGUAGE plpgsql
    AS $$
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

CREATE FUNCTION pgcast.commit_durably() RETURNS text
    LANGUAGE sql
    RETURN CASE WHEN (current_setting('synchronous_commit'::text) = 'off'::text) THEN set_config('synchronous_commit'::text, 'on'::text, true) ELSE NULL::text END;

CREATE FUNCTION pgcast.configure_queue(queue text, settings jsonb, patterns text[], creating boolean) RETURNS boolean
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $_$
declare
  old pgcast.queues;
  q pgcast.queues;
  created boolean := false;
begin
  if (queue collate "C" ~ '^[A-Za-z0-9_.:-]{1,128}$') is not true then
    perform pgcast.refuse('invalid_name', pgcast.quote(queue)
      || ' is not a queue name. Use 1 to 128 letters, digits and "_", "-", "." or ":".');
  end if;
  perform pgcast.commit_durably();
  if creating and not exists (select from pgcast.queues where name = queue) then
    insert into pgcast.queues (
      name, durable, paused, lease, max_attempts, backoff_min, backoff_max,
      archive_retention, dead_retention, read_at, created_at
    )
    values (
      queue, coalesce((settings ->> 'durable')::boolean, true), false, '30 seconds', 5, '5 seconds', '5 minutes',
      '7 days', '30 days', clock_timestamp(), clock_timestamp()
    )
    on conflict (name) do nothing;
    created := found;
  end if;

  old := pgcast.find_queue(queue);
  if jsonb_populate_record(old, settings) is distinct from old then
    select * into strict old from pgcast.queues where id = old.id for no key update;
    q := jsonb_populate_record(old, settings);
    if q.durable <> old.durable then
      perform pgcast.refuse('invalid_option', format('durable cannot change on the existing queue %s. Drop it and create it again.', pgcast.quote(queue)));
    elsif q.max_attempts < 1 or q.concurrency < 1 then
      perform pgcast.refuse('invalid_option', 'max_attempts and concurrency must be at least 1.');
    end if;
    perform
      pgcast.check_positive('lease', q.lease),
      pgcast.check_positive('backoff_min', nullif(q.backoff_min, '0')),
      pgcast.check_positive('backoff_max', nullif(q.backoff_max, '0')),
      pgcast.check_positive('archive_retention', q.archive_retention),
      pgcast.check_positive('dead_retention', q.dead_retention),
      pgcast.check_positive('drop_after', q.drop_after);

    update pgcast.queues
    set (paused, lease, max_attempts, backoff_min, backoff_max, concurrency, archive_retention, dead_retention, drop_after, read_at)
      = (q.paused, q.lease, q.max_attempts, q.backoff_min, q.backoff_max, q.concurrency, q.archive_retention, q.dead_retention, q.drop_after, clock_timestamp())
    where id = q.id;
    if old.concurrency is null and q.concurrency is not null then
      update pgcast.queued set counted = true where queue_id = q.id and state = 'ready' and lease_ends_at > clock_timestamp();
    end if;
    perform pgcast.announce('queue ' || queue);
  end if;

  if patterns is not null then
    patterns := array(select pgcast.check_pattern(p) from unnest(patterns) as p);
    delete from pgcast.bindings where not creating and queue_id = old.id and pattern <> all (patterns);
    perform pgcast.bind(queue, p) from unnest(patterns) as p;
  end if;
  return created;
end $_$;

CREATE FUNCTION pgcast.control_run(run bigint, verb text) RETURNS boolean
    LANGUAGE plpgsql
    SET search_path TO 'pg_catalog', 'pg_temp'
    SET enable_seqscan TO 'off'
    SET jit TO 'off'
    AS $$
declare
  r pgcast.runs;
begin
  perform pgcast.commit_durably();
  perform from pgcast.runs where id = run for no key update;
  r := pgcast.find_run(run);
  return case verb
    when 'cancel' then pgcast.cancel_run(r)
    when 'pause' then pgcast.pause_run(r)
    when 'resume' then pgcast.resume_run(r)
    when 'retry' then pgcast.retry_run(r)
  end;
end $$;

CREATE FUNCTION pgcast.count_running(q pgcast.queues) RETURNS integer
    LANGUAGE plpgsql
    AS $$
begin
  return (
    select count(*) from pgcast.queued where queue_id = q.id and durable = q.durable and counted and lease_ends_at > clock_timestamp()
  );
end $$;

CREATE FUNCTION pgcast.create_queue(queue text, bindings text[] DEFAULT NULL::text[], lease interval DEFAULT NULL::interval, max_attempts integer DEFAULT NULL::integer, backoff_min interval DEFAULT NULL::interval, backoff_max interval DEFAULT NULL::interval, concurrency integer DEFAULT NULL::integer, archive_retention interval DEFAULT NULL::interval, dead_retention interval DEFAULT NULL::interval, drop_after interval DEFAULT NULL::interval, durable boolean DEFAULT NULL::boolean) RETURNS boolean
    LANGUAGE sql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    RETURN pgcast.configure_queue(queue, jsonb_strip_nulls(jsonb_build_object('lease', lease, 'max_attempts', max_attempts, 'backoff_min', backoff_min, 'backoff_max', backoff_max, 'concurrency', concurrency, 'archive_retention', archive_retention, 'dead_retention', dead_retention, 'drop_after', drop_after, 'durable', durable)), bindings, true);

COMMENT ON FUNCTION pgcast.create_queue(queue text, bindings text[], lease interval, max_attempts integer, backoff_min interval, backoff_max interval, concurrency integer, archive_retention interval, dead_retention interval, drop_after interval, durable boolean) IS 'Creates a queue, or applies the given settings to an existing one. True if it is new.';

CREATE TABLE pgcast.steps (
    run_id bigint NOT NULL,
    child_id bigint,
    started_at timestamp with time zone NOT NULL,
    finished_at timestamp with time zone,
    wake_at timestamp with time zone,
    turn integer,
    attempt integer NOT NULL,
    failures integer NOT NULL,
    total integer,
    name text NOT NULL COLLATE pg_catalog."C",
    kind text NOT NULL COLLATE pg_catalog."C",
    status text NOT NULL COLLATE pg_catalog."C",
    label text NOT NULL COLLATE pg_catalog."C",
    after text COLLATE pg_catalog."C",
    result json,
    error json
)
WITH (autovacuum_vacuum_scale_factor='0.05');

CREATE FUNCTION pgcast.critical_path(run bigint) RETURNS text[]
    LANGUAGE sql STABLE
    RETURN ARRAY(WITH RECURSIVE chain(name, after, turn, depth) AS ((SELECT steps.name, steps.after, steps.turn, 0 AS "?column?" FROM pgcast.steps WHERE ((steps.run_id = critical_path.run) AND (steps.status <> 'cancelled'::text)) ORDER BY steps.finished_at DESC, steps.turn DESC, steps.started_at LIMIT 1) UNION ALL SELECT s.name, s.after, s.turn, (chain_1.depth + 1) FROM chain chain_1, LATERAL (SELECT steps.name, steps.after, steps.turn FROM pgcast.steps WHERE ((steps.run_id = critical_path.run) AND (steps.name = chain_1.after)) OFFSET 0) s WHERE ((s.turn < chain_1.turn) OR ((s.turn IS NOT NULL) AND (chain_1.turn IS NULL)))) SELECT chain.name FROM chain ORDER BY chain.depth DESC);

CREATE FUNCTION pgcast.head() RETURNS bigint
    LANGUAGE plpgsql STABLE
    AS $$
begin
  return greatest(
    (select max(id) from pgcast.log),
    (select max(last_id) from pgcast.trimmed),
    (select max(until_id) from pgcast.breaks),
    0
  );
end $$;

CREATE FUNCTION pgcast.cursor() RETURNS bigint
    LANGUAGE sql STABLE SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    RETURN pgcast.head();

COMMENT ON FUNCTION pgcast.cursor() IS 'The end of the log. Take it before reading what a page shows, and stream from it.';

CREATE FUNCTION pgcast.declare_workflow(workflow text, run_timeout interval, keep interval) RETURNS void
    LANGUAGE plpgsql
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
begin
  perform pgcast.commit_durably(), pgcast.workflow_queue(workflow);
  insert into pgcast.workflows values (workflow, run_timeout, keep)
  on conflict (name) do update set timeout = run_timeout, retention = keep;
end $$;

CREATE FUNCTION pgcast.describe_run(run bigint) RETURNS json
    LANGUAGE plpgsql STABLE
    SET search_path TO 'pg_catalog', 'pg_temp'
    SET jit TO 'off'
    AS $$
declare
  r pgcast.runs := pgcast.find_run(run);
begin
  return (
    select to_json(described)
    from (
      select *, r.input, r.output,
        array(
          select to_json(step)
          from pgcast.steps s, lateral (select *, s.result from pgcast.summarize_step(s)) as step
          where s.run_id = r.id
          order by s.started_at, s.turn, s.name
        ) as steps,
        pgcast.critical_path(r.id) as "criticalPath"
      from pgcast.run_summaries
      where id = r.id
    ) as described
  );
end $$;

CREATE FUNCTION pgcast.discard(queue text, ids bigint[] DEFAULT NULL::bigint[]) RETURNS integer
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
declare
  q pgcast.queues := pgcast.find_queue(queue);
  discarded integer;
begin
  delete from pgcast.shelved where queue_id = q.id and outcome = 'dead' and (ids is null or id = any (ids));
  get diagnostics discarded = row_count;
  return discarded;
end $$;

COMMENT ON FUNCTION pgcast.discard(queue text, ids bigint[]) IS 'Deletes dead letters. Returns how many.';

CREATE FUNCTION pgcast.dismiss(r pgcast.runs) RETURNS void
    LANGUAGE plpgsql
    AS $$
begin
  perform pgcast.finish(q, pgcast.lock_waiting(q, array[r.message_id]), 'acked')
  from pgcast.queues q
  where q.name = 'pgcast:workflow:' || r.workflow and r.message_id is not null;
end $$;

CREATE FUNCTION pgcast.drain_outbox(OUT moved integer, OUT more boolean, OUT last_id bigint, OUT events json) RETURNS record
    LANGUAGE plpgsql
    AS $$
declare
  round constant integer := 10000;
  -- Postgres holds back 8 kB of an answer until the commit. With more, a frozen caller could keep it waiting under the lock.
  room constant integer := 7000;
  positions bigint[] := array(select position from pgcast.outbox order by position limit round);
  first_id bigint;
  few json[] := '{}';
  entry record;
begin
  moved := cardinality(positions);
  more := moved = round;
  if moved = 0 then
    return;
  end if;
  first_id := pgcast.take_ids(moved);

  for entry in
    with taken as (
      delete from pgcast.outbox where position = any (positions) returning *
    ), numbered as (
      select first_id - 1 + row_number() over (order by position) as id, * from taken
    ), logged as (
      insert into pgcast.log select id, size, topic, data, headers, audience from numbered where topic is not null
    )
    select id, topic, key, wake,
      case when moved <= 32 and size < room then json_build_array(id, topic, data::text, headers::text, audience) end as whole
    from numbered
    order by id
  loop
    if entry.topic is not null then
      last_id := greatest(last_id, entry.id);
      few := case when few is not null and entry.whole is not null then few || entry.whole end;
    end if;
    if entry.key is not null then
      update pgcast.keys set id = entry.id where (kind, scope, key) = ('topic', entry.topic, entry.key) and id is null;
    end if;
    if entry.wake is not null then
      perform pgcast.announce('queue ' || name) from unnest(entry.wake) as name;
    end if;
  end loop;
  events := case when octet_length(to_json(few)::text) < room then to_json(few) end;
end $$;

CREATE FUNCTION pgcast.drop_queue(queue text) RETURNS boolean
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
begin
  with gone as (
    delete from pgcast.queues where name = queue returning id
  )
  insert into pgcast.dropped_queues select id from gone;
  return found;
end $$;

COMMENT ON FUNCTION pgcast.drop_queue(queue text) IS 'Drops a queue with its bindings, messages, archive and dead letters. False if there was none.';

CREATE FUNCTION pgcast.due_schedules() RETURNS json
    LANGUAGE plpgsql
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
begin
  return json_build_object(
    'now', pgcast.iso(now()),
    'due', array(
      select json_build_object(
        'name', name, 'revision', revision, 'cron', cron, 'timezone', timezone, 'missed', missed, 'nextAt', pgcast.iso(next_at)
      )
      from pgcast.schedules
      where not paused and next_at <= now() and (failed_at > now() - interval '2 seconds') is not true
      order by next_at
      limit 100
    ),
    'dueIn', 1000 * extract(epoch from (select min(next_at) from pgcast.schedules where not paused and next_at > now()) - now())
  );
end $$;

CREATE FUNCTION pgcast.end_run(r pgcast.runs, outcome text, value json, failure json, tell_parent boolean DEFAULT true) RETURNS void
    LANGUAGE plpgsql
    AS $$
declare
  child pgcast.runs;
begin
  for child in select * from pgcast.runs where parent_id = r.id and finished_at is null order by id for no key update loop
    perform pgcast.end_run(child, 'cancelled', null, pgcast.run_error('run_cancelled', 'Its parent has ended.'), false);
  end loop;
  update pgcast.steps set status = 'cancelled', finished_at = clock_timestamp(), wake_at = null
  where run_id = r.id and turn is null and finished_at is null;
  delete from pgcast.waits where run_id = r.id;
  perform pgcast.dismiss(r);
  update pgcast.runs
  set status = outcome, output = value, error = failure, finished_at = clock_timestamp(), message_id = null, deadline = null,
    expires_at = case when parent_id is null then clock_timestamp() + retention end
  where id = r.id;

  if tell_parent and r.parent_id is not null then
    if pgcast.settle_step(r.parent_id, r.parent_step, value, failure) then
      perform pgcast.nudge(r.parent_id);
    end if;
  end if;
end $$;

CREATE FUNCTION pgcast.enqueue(q pgcast.queues, drafts pgcast.message_draft[], routed_from text DEFAULT NULL::text, given_id bigint DEFAULT NULL::bigint) RETURNS bigint[]
    LANGUAGE plpgsql
    AS $$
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

CREATE FUNCTION pgcast.enqueue_once(q pgcast.queues, draft pgcast.message_draft, OUT duplicate boolean, OUT id bigint) RETURNS record
    LANGUAGE plpgsql
    AS $$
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

CREATE FUNCTION pgcast.extend(queue text, receipts text[], lease interval DEFAULT NULL::interval) RETURNS integer
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    SET enable_seqscan TO 'off'
    SET jit TO 'off'
    AS $$
declare
  q pgcast.queues := pgcast.find_queue(queue);
begin
  return (select count(*) from pgcast.prolong(q, pgcast.lock_held(q, receipts), lease));
end $$;

COMMENT ON FUNCTION pgcast.extend(queue text, receipts text[], lease interval) IS 'Renews leases from now. Returns how many were still held.';

CREATE FUNCTION pgcast.extend(queue text, receipt text, lease interval DEFAULT NULL::interval) RETURNS integer
    LANGUAGE sql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    RETURN pgcast.extend(queue, ARRAY[receipt], lease);

COMMENT ON FUNCTION pgcast.extend(queue text, receipt text, lease interval) IS 'Renews one lease from now. Returns 1 if it was still held.';

CREATE FUNCTION pgcast.find_queue(queue text) RETURNS pgcast.queues
    LANGUAGE plpgsql STABLE
    AS $$
declare
  q pgcast.queues;
begin
  select * into q from pgcast.queues where name = queue;
  if not found then
    perform pgcast.refuse('unknown_queue', format('There is no queue %s. Check the name, or create it first.', pgcast.quote(queue)));
  end if;
  return q;
end $$;

CREATE FUNCTION pgcast.find_run(run bigint) RETURNS pgcast.runs
    LANGUAGE plpgsql STABLE
    AS $$
declare
  r pgcast.runs;
begin
  select * into r from pgcast.runs where id = run;
  if not found then
    perform pgcast.refuse('not_found', format(
      'There is no run %s. Check the id: its start may not have committed, or its retention may be over.', run));
  end if;
  return r;
end $$;

CREATE TABLE pgcast.workflows (
    name text NOT NULL COLLATE pg_catalog."C",
    timeout interval,
    retention interval NOT NULL
);

CREATE FUNCTION pgcast.find_workflow(workflow text) RETURNS pgcast.workflows
    LANGUAGE plpgsql STABLE
    AS $$
declare
  w pgcast.workflows;
begin
  select * into w from pgcast.workflows where name = workflow;
  if not found then
    perform pgcast.refuse('not_found', format(
      'There is no workflow %s. Check the name, or first start a worker for it.', pgcast.quote(workflow)));
  end if;
  return w;
end $$;

CREATE FUNCTION pgcast.finish(q pgcast.queues, ids bigint[], outcome text, token bigint DEFAULT NULL::bigint) RETURNS bigint[]
    LANGUAGE plpgsql
    AS $$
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

CREATE FUNCTION pgcast.finish_batch_if_done(batch bigint) RETURNS void
    LANGUAGE plpgsql
    AS $_$
begin
  update pgcast.batches set finished_at = clock_timestamp()
  where id = batch and finished_at is null and succeeded + dead + cancelled = total;
  if found then
    perform pgcast.publish_system(format('$batch.%s.%s.finished', name, id), to_json(b)) from pgcast.batch_summaries b where id = batch;
  end if;
end $_$;

CREATE FUNCTION pgcast.finish_run(run bigint, receipt text, value json, failure json) RETURNS boolean
    LANGUAGE plpgsql
    SET search_path TO 'pg_catalog', 'pg_temp'
    SET enable_seqscan TO 'off'
    SET jit TO 'off'
    AS $$
declare
  r pgcast.runs := pgcast.lock_run(run, receipt);
begin
  if r.id is not null then
    perform pgcast.end_run(r, case when failure is null then 'completed' else 'failed' end, value, failure);
  end if;
  return r.id is not null;
end $$;

CREATE FUNCTION pgcast.fire_schedule(schedule text, seen uuid, ticks timestamp with time zone[], following timestamp with time zone) RETURNS boolean
    LANGUAGE plpgsql
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
declare
  s pgcast.schedules;
  tick timestamptz;
  event pgcast.event_draft;
  message pgcast.message_draft;
  run pgcast.run_draft;
begin
  select * into s from pgcast.schedules where name = schedule and revision = seen for update skip locked;
  if not found then
    return false;
  end if;
  perform pgcast.commit_durably();
  begin
    foreach tick in array ticks loop
      event.headers := format('{"pgcast-schedule":%s,"pgcast-tick":"%s"}', to_json(s.name), pgcast.iso(tick));
      if s.action = 'publish' then
        event.topic := s.target;
        event.data := s.data;
        perform pgcast.stage(event);
      elsif s.action = 'send' then
        message.data := s.data;
        message.headers := event.headers;
        perform pgcast.enqueue(q, array[message]), pgcast.wake(q) from pgcast.find_queue(s.target) as q;
      else
        run.workflow := s.target;
        run.input := s.data;
        run.key := s.name || '@' || pgcast.iso(tick);
        perform pgcast.open_run(run);
      end if;
    end loop;
  exception when sqlstate 'PC001' then
    update pgcast.schedules set revision = gen_random_uuid(), last_error = sqlerrm, failed_at = now() where name = schedule;
    return false;
  end;
  update pgcast.schedules
  set revision = gen_random_uuid(), next_at = following, last_at = coalesce(tick, last_at), last_error = null, failed_at = null
  where name = schedule;
  return true;
end $$;

CREATE FUNCTION pgcast.fold_endings() RETURNS boolean
    LANGUAGE plpgsql
    AS $$
declare
  round constant integer := 500;
  owners bigint[] := array(select distinct owner_id from pgcast.endings order by owner_id limit round);
  owner bigint;
begin
  foreach owner in array owners loop
    -- One statement, so that it deletes just the notes that it counts.
    with folded as (
      delete from pgcast.endings where owner_id = owner
    )
    update pgcast.batches b
    set succeeded = b.succeeded + e.succeeded, dead = b.dead + e.dead, cancelled = b.cancelled + e.cancelled
    from pgcast.batch_endings e
    where b.id = owner and e.owner_id = owner;
    if found then
      perform pgcast.finish_batch_if_done(owner);
    else
      perform pgcast.rescue_run(owner);
    end if;
  end loop;
  return cardinality(owners) = round;
end $$;

CREATE FUNCTION pgcast.free_slots(q pgcast.queues) RETURNS integer
    LANGUAGE plpgsql
    SET lock_timeout TO '100ms'
    AS $$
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

CREATE FUNCTION pgcast.id_at(moment timestamp with time zone) RETURNS bigint
    LANGUAGE sql STABLE
    RETURN ((EXTRACT(epoch FROM moment) * (1000000)::numeric))::bigint;

CREATE FUNCTION pgcast.is_words(value text) RETURNS boolean
    LANGUAGE sql STABLE
    RETURN ((octet_length(value) <= 255) AND ((value COLLATE "C") ~ '^[^.*#,\x01-\x20\x7f]+(?:\.[^.*#,\x01-\x20\x7f]+)*$'::text) AND (((value COLLATE "C") !~ '[^\x01-\x7f]'::text) OR (encode(convert_to(value, 'UTF8'::name), 'hex'::text) !~ '^(?:..)*(?:c2[89]|c2a0|e19a80|e2808[0-9a]|e280a[89f]|e2819f|e38080|efbbbf)'::text)));

CREATE FUNCTION pgcast.iso(moment timestamp with time zone) RETURNS text
    LANGUAGE sql STABLE
    RETURN to_char((moment AT TIME ZONE 'UTC'::text), 'YYYY-MM-DD"T"HH24:MI:SS.MS"Z"'::text);

CREATE FUNCTION pgcast.lease_held(message bigint, receipt text) RETURNS SETOF boolean
    LANGUAGE sql STABLE
    AS $$
  select true from pgcast.queued
  where id = message and durable and id::text || '-' || lease_token::text = receipt and lease_ends_at > statement_timestamp()
$$;

CREATE FUNCTION pgcast.lock_held(q pgcast.queues, receipts text[]) RETURNS bigint[]
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET jit TO 'off'
    AS $$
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

CREATE FUNCTION pgcast.lock_log() RETURNS void
    LANGUAGE plpgsql
    AS $$
begin
  -- No client may see an event that a crash could take back, and a frozen holder must not stall the others for long.
  perform
    pgcast.commit_durably(),
    set_config('idle_in_transaction_session_timeout', '3s', true),
    pg_advisory_xact_lock(pgcast.lock_space(), pgcast.lock_number('sequencer'));
  if not exists (select from pgcast.breaks where server = pgcast.server()) then
    perform pgcast.record_break(pgcast.server(), 0);
  end if;
end $$;

CREATE FUNCTION pgcast.lock_number(name text) RETURNS integer
    LANGUAGE sql IMMUTABLE
    RETURN CASE name WHEN 'sequencer'::text THEN 1 WHEN 'leader'::text THEN 2 WHEN 'bell'::text THEN 3 WHEN 'tidy'::text THEN 4 WHEN 'presence'::text THEN 5 ELSE NULL::integer END;

CREATE FUNCTION pgcast.lock_run(run bigint, receipt text) RETURNS pgcast.runs
    LANGUAGE plpgsql
    AS $$
declare
  r pgcast.runs;
begin
  perform pgcast.commit_durably();
  select * into r from pgcast.runs where id = run for no key update;
  return case when exists (select from pgcast.lease_held(r.message_id, receipt)) then r end;
end $$;

CREATE TABLE pgcast.log (
    id bigint NOT NULL,
    size integer NOT NULL,
    topic text NOT NULL COLLATE pg_catalog."C",
    data json NOT NULL,
    headers json NOT NULL,
    audience text[]
)
WITH (autovacuum_vacuum_scale_factor='0.05', autovacuum_analyze_scale_factor='0.02', vacuum_truncate='false');

CREATE FUNCTION pgcast.lock_space() RETURNS integer
    LANGUAGE sql STABLE
    RETURN (('pgcast.log'::regclass)::oid)::integer;

CREATE FUNCTION pgcast.lock_waiting(q pgcast.queues, ids bigint[]) RETURNS bigint[]
    LANGUAGE plpgsql
    AS $$
begin
  return array(
    select id
    from pgcast.queued
    where id = any (ids) and durable = q.durable and queue_id = q.id and (lease_ends_at > clock_timestamp()) is not true
    for update skip locked
  );
end $$;

CREATE FUNCTION pgcast.lock_waiting_patiently(q pgcast.queues, ids bigint[]) RETURNS bigint[]
    LANGUAGE plpgsql
    SET lock_timeout TO '500ms'
    AS $$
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

CREATE FUNCTION pgcast.maintain() RETURNS void
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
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

COMMENT ON FUNCTION pgcast.maintain() IS 'Sequences and trims. Schedule it, in a transaction of its own, where no pgcast process is connected.';

CREATE FUNCTION pgcast.make_ready(q pgcast.queues, wanted integer, containing jsonb, brief boolean) RETURNS integer
    LANGUAGE plpgsql
    AS $$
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

CREATE FUNCTION pgcast.marks(data jsonb) RETURNS integer[]
    LANGUAGE sql IMMUTABLE
    RETURN (ARRAY(SELECT jsonb_hash(jsonb_build_object(jsonb_each.key, jsonb_each.value)) AS jsonb_hash FROM jsonb_each(CASE jsonb_typeof(marks.data) WHEN 'object'::text THEN marks.data ELSE NULL::jsonb END) jsonb_each(key, value) WHERE (jsonb_typeof(jsonb_each.value) <> ALL (ARRAY['object'::text, 'array'::text])) ORDER BY (jsonb_each.key !~* 'id$'::text), (jsonb_typeof(jsonb_each.value) = ANY (ARRAY['boolean'::text, 'null'::text]))) || 0);

CREATE FUNCTION pgcast.match_waits() RETURNS boolean
    LANGUAGE plpgsql
    SET search_path TO 'pg_catalog', 'pg_temp'
    SET enable_seqscan TO 'off'
    SET jit TO 'off'
    SET lock_timeout TO '100ms'
    AS $$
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

CREATE FUNCTION pgcast.nack(queue text, receipts text[], delay interval DEFAULT NULL::interval, reason text DEFAULT NULL::text, give_up boolean DEFAULT false) RETURNS integer
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    SET enable_seqscan TO 'off'
    SET jit TO 'off'
    AS $$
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

COMMENT ON FUNCTION pgcast.nack(queue text, receipts text[], delay interval, reason text, give_up boolean) IS 'Fails messages, to be retried or become dead letters. Returns how many were still held.';

CREATE FUNCTION pgcast.nack(queue text, receipt text, delay interval DEFAULT NULL::interval, reason text DEFAULT NULL::text, give_up boolean DEFAULT false) RETURNS integer
    LANGUAGE sql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    RETURN pgcast.nack(queue, ARRAY[receipt], delay, reason, give_up);

COMMENT ON FUNCTION pgcast.nack(queue text, receipt text, delay interval, reason text, give_up boolean) IS 'Fails one message. Returns 1 if it was still held.';

CREATE FUNCTION pgcast.news_of_runs(run_ids bigint[], message_ids bigint[]) RETURNS json
    LANGUAGE sql STABLE
    SET search_path TO 'pg_catalog', 'pg_temp'
    SET enable_seqscan TO 'off'
    SET jit TO 'off'
    RETURN (SELECT COALESCE(json_object_agg(held.message, r.news), '{}'::json) AS "coalesce" FROM UNNEST(news_of_runs.run_ids, news_of_runs.message_ids) held(run, message), LATERAL (SELECT CASE WHEN (runs.message_id IS DISTINCT FROM held.message) THEN 'ended'::text WHEN (runs.status = 'paused'::text) THEN 'paused'::text WHEN (EXISTS (SELECT FROM pgcast.steps WHERE ((steps.run_id = held.run) AND (steps.turn IS NULL) AND (steps.finished_at IS NOT NULL)))) THEN 'settled'::text ELSE NULL::text END AS news FROM pgcast.runs WHERE (runs.id = held.run)) r WHERE (r.news IS NOT NULL));

CREATE FUNCTION pgcast.next_due(selectors text[], resting text[]) RETURNS double precision
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    SET enable_seqscan TO 'off'
    SET jit TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    AS $$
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

CREATE TABLE pgcast.queued (
    id bigint NOT NULL,
    turn bigint NOT NULL,
    sent_at timestamp with time zone NOT NULL,
    run_at timestamp with time zone NOT NULL,
    expires_at timestamp with time zone,
    lease_ends_at timestamp with time zone,
    lease_token bigint,
    owner_id bigint,
    queue_id integer NOT NULL,
    priority integer DEFAULT 0 NOT NULL,
    attempt integer DEFAULT 0 NOT NULL,
    durable boolean NOT NULL,
    counted boolean DEFAULT false NOT NULL,
    unique_while_waiting boolean DEFAULT false NOT NULL,
    state text NOT NULL COLLATE pg_catalog."C",
    max_attempts integer,
    backoff_min interval,
    backoff_max interval,
    group_key text COLLATE pg_catalog."C",
    unique_key text COLLATE pg_catalog."C",
    topic text COLLATE pg_catalog."C",
    data json NOT NULL,
    headers json NOT NULL,
    last_error text
)
PARTITION BY LIST (durable);

CREATE FUNCTION pgcast.next_in_group(q pgcast.queues, wanted text) RETURNS SETOF pgcast.queued
    LANGUAGE sql STABLE
    AS $$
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

CREATE FUNCTION pgcast.note_endings(q pgcast.queues, owners bigint[], ending text) RETURNS void
    LANGUAGE plpgsql
    AS $$
begin
  if ending <> 'acked' or (starts_with(q.name, 'pgcast:workflow:')) is not true then
    insert into pgcast.endings (owner_id, count, outcome) select owner, count(*), ending from unnest(owners) as owner group by owner;
  end if;
end $$;

CREATE FUNCTION pgcast.nudge(run bigint) RETURNS void
    LANGUAGE plpgsql
    AS $$
begin
  perform pgcast.summon(id, workflow) from pgcast.runs where id = run;
end $$;

CREATE FUNCTION pgcast.open_child(run bigint, step text, draft json) RETURNS bigint
    LANGUAGE plpgsql
    AS $$
declare
  child pgcast.run_draft := json_populate_record(null::pgcast.run_draft, draft);
  parent pgcast.runs := pgcast.find_run(run);
  opened bigint;
begin
  if child.retention is null and not exists (select from pgcast.workflows where name = child.workflow) then
    return null;
  end if;
  opened := (pgcast.open_run(child, parent, step)).id;
  -- The worker may not have heard of the pause yet.
  if parent.status = 'paused' then
    update pgcast.runs set status = 'paused' where id = opened;
  end if;
  return opened;
end $$;

CREATE FUNCTION pgcast.open_run(draft pgcast.run_draft, parent pgcast.runs DEFAULT NULL::pgcast.runs, step text DEFAULT NULL::text, OUT duplicate boolean, OUT id bigint) RETURNS record
    LANGUAGE plpgsql
    AS $$
declare
  w pgcast.workflows := (draft.workflow, draft.default_timeout, draft.retention);
  moment timestamptz := clock_timestamp();
begin
  if draft.retention is null then
    w := pgcast.find_workflow(draft.workflow);
  elsif not exists (select from pgcast.workflows where name = w.name) then
    insert into pgcast.workflows select w.* on conflict do nothing;
  end if;
  id := nextval('pgcast.owner_ids');
  duplicate := false;
  if draft.key is not null then
    select * into duplicate, id from pgcast.claim_key('workflow', w.name, draft.key, open_run.id);
    if duplicate then
      return;
    end if;
  end if;

  w.timeout := coalesce(draft.timeout, w.timeout);
  insert into pgcast.runs (
    id, root_id, parent_id, parent_step, message_id, cursor, created_at, deadline, timeout, retention,
    workflow, status, key, input
  )
  values (
    id, coalesce(parent.root_id, id), parent.id, step, pgcast.summon(id, w.name), pgcast.head(), moment, moment + w.timeout,
    w.timeout, w.retention, w.name, 'queued', draft.key, draft.input::json
  );
end $$;

CREATE FUNCTION pgcast.open_wait(r pgcast.runs, draft pgcast.step_draft) RETURNS void
    LANGUAGE plpgsql
    AS $$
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

CREATE FUNCTION pgcast.parse_receipts(receipts text[]) RETURNS TABLE(token bigint, ids bigint[])
    LANGUAGE sql IMMUTABLE
    BEGIN ATOMIC
 SELECT (split_part(receipt.receipt, '-'::text, 2))::bigint AS split_part,
     array_agg((split_part(receipt.receipt, '-'::text, 1))::bigint) AS array_agg
    FROM unnest(parse_receipts.receipts) receipt(receipt)
   GROUP BY (split_part(receipt.receipt, '-'::text, 2))::bigint;
END;

CREATE FUNCTION pgcast.pattern_regex(pattern text) RETURNS text
    LANGUAGE sql IMMUTABLE
    RETURN (SELECT ((CASE WHEN ("left"(pattern_regex.pattern, 1) = ANY (ARRAY['*'::text, '#'::text])) THEN '^(?!\.\$)'::text ELSE '^'::text END || string_agg(CASE words.word WHEN '#'::text THEN '(?:\.[^.]+)*'::text WHEN '*'::text THEN '\.[^.]+'::text ELSE ('\.'::text || regexp_replace(words.word, '[][\\^$|?+(){}]'::text, '\\\&'::text, 'g'::text)) END, ''::text ORDER BY words.place)) || '$'::text) FROM string_to_table(regexp_replace(pattern_regex.pattern, '#(?:\.#)+'::text, '#'::text, 'g'::text), '.'::text) WITH ORDINALITY words(word, place));

CREATE FUNCTION pgcast.pause(queue text) RETURNS void
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
begin
  perform pgcast.configure_queue(queue, '{"paused": true}', null, false);
end $$;

COMMENT ON FUNCTION pgcast.pause(queue text) IS 'Stops all reading of a queue. It still takes messages.';

CREATE FUNCTION pgcast.pause_run(r pgcast.runs) RETURNS boolean
    LANGUAGE plpgsql
    AS $$
begin
  if r.finished_at is not null or r.status = 'paused' then
    return false;
  end if;
  update pgcast.runs set status = 'paused' where id = r.id;
  perform pgcast.pause_run(child)
  from (select c from pgcast.runs c where parent_id = r.id and finished_at is null order by id for no key update) as children (child);
  return true;
end $$;

CREATE FUNCTION pgcast.pause_schedule(schedule text, pausing boolean, following timestamp with time zone) RETURNS boolean
    LANGUAGE plpgsql
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
begin
  perform pgcast.commit_durably();
  update pgcast.schedules
  set revision = gen_random_uuid(), paused = pausing, next_at = case when pausing then next_at else following end
  where name = schedule and paused <> pausing;
  return found;
end $$;

CREATE FUNCTION pgcast.poll_run(run bigint, receipt text, parked text[], last_turn integer, idle boolean) RETURNS json
    LANGUAGE plpgsql
    SET search_path TO 'pg_catalog', 'pg_temp'
    SET enable_seqscan TO 'off'
    SET jit TO 'off'
    AS $$
declare
  r pgcast.runs := pgcast.lock_run(run, receipt);
  moment timestamptz := clock_timestamp();
  s pgcast.steps;
  ready json[] := '{}';
  due timestamptz;
begin
  if r.id is null or r.status = 'paused' then
    return null;
  end if;
  for s in select * from pgcast.steps where run_id = run and turn is null and wake_at <= moment and name = any (parked) loop
    if s.status = 'retrying' then
      ready := ready || pgcast.replay_of(s);
    elsif s.kind = 'sleep' or pgcast.search_log(run, s.name) is not null then
      perform pgcast.settle_step(run, s.name, null, null, s.wake_at);
    end if;
  end loop;

  for s in
    select * from pgcast.steps
    where run_id = run and turn is null and finished_at is not null and name = any (parked)
    order by finished_at
  loop
    last_turn := last_turn + 1;
    s.turn := last_turn;
    update pgcast.steps set turn = s.turn where run_id = run and name = s.name;
    ready := ready || pgcast.replay_of(s);
  end loop;

  due := (select min(wake_at) from pgcast.steps where run_id = run and turn is null and wake_at > moment and name = any (parked));
  idle := idle and cardinality(ready) = 0;
  if idle then
    update pgcast.runs
    set status = 'waiting', message_id = case when due is not null then pgcast.summon(run, workflow, due) end
    where id = run;
  end if;
  return json_build_object('steps', ready, 'dueIn', 1000 * extract(epoch from due - moment), 'suspended', idle);
end $$;

CREATE FUNCTION pgcast.pop(queue text, max_count integer DEFAULT 1, containing jsonb DEFAULT NULL::jsonb) RETURNS SETOF pgcast.message
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
declare
  popped pgcast.message[] := array(select pgcast.read(queue, max_count, null, containing));
begin
  perform pgcast.ack(queue, array(select receipt from unnest(popped)));
  return query select * from unnest(popped);
end $$;

COMMENT ON FUNCTION pgcast.pop(queue text, max_count integer, containing jsonb) IS 'Takes the next messages of a queue for good.';

CREATE FUNCTION pgcast.pop_from(queue text, wanted integer, containing jsonb, brief boolean) RETURNS SETOF pgcast.claimed
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
declare
  popped pgcast.claimed[] := array(select pgcast.claim_from(array[queue], wanted, null, containing, brief));
begin
  perform pgcast.ack(queue, array(select receipt from unnest(popped)));
  return query select * from unnest(popped);
end $$;

CREATE FUNCTION pgcast.prolong(q pgcast.queues, ids bigint[], lease interval) RETURNS SETOF text
    LANGUAGE plpgsql
    AS $$
begin
  perform pgcast.check_positive('lease', lease);
  return query
    update pgcast.queued set lease_ends_at = clock_timestamp() + coalesce(lease, q.lease)
    where id = any (ids) and durable = q.durable and (not counted or lease_ends_at > clock_timestamp())
    returning id || '-' || lease_token;
end $$;

CREATE FUNCTION pgcast.publish(topic text, data jsonb, headers jsonb DEFAULT NULL::jsonb, key text DEFAULT NULL::text, audience text[] DEFAULT NULL::text[], group_key text DEFAULT NULL::text) RETURNS boolean
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $_$
begin
  if pgcast.is_words(topic) is not true then
    perform pgcast.refuse('invalid_topic', pgcast.quote(topic) || ' is not a topic. Join words with single dots, like '
      || '"orders.created", in at most 255 bytes and with no "*", "#", comma, white space or control character.');
  elsif starts_with(topic, '$') or starts_with(topic, 'pgcast:') then
    perform pgcast.refuse('invalid_topic', pgcast.quote(topic)
      || ' is reserved. Topics that start with "$" or "pgcast:" are the system''s; choose another first word.');
  end if;
  if key is not null then
    perform pgcast.check_label('key', key);
  end if;
  if group_key is not null then
    perform pgcast.check_label('group_key', group_key);
  end if;
  if audience is not null then
    if array_ndims(audience) > 1 or cardinality(audience) > 1000 then
      perform pgcast.refuse('invalid_option', 'audience must be a flat array of at most 1000 strings.');
    end if;
    perform pgcast.check_label('Each audience', name) from unnest(audience) as name;
  end if;
  return not pgcast.stage((topic, pgcast.check_payload(data, headers), coalesce(headers, '{}')::text, key, audience, group_key));
end $_$;

COMMENT ON FUNCTION pgcast.publish(topic text, data jsonb, headers jsonb, key text, audience text[], group_key text) IS 'Publishes an event when this transaction commits. False if the key is a duplicate.';

CREATE FUNCTION pgcast.publish_run() RETURNS trigger
    LANGUAGE plpgsql
    AS $_$
begin
  perform pgcast.publish_system(format('$workflow.%s.%s.run.%s', new.workflow, new.id, new.status), to_json(run))
  from (select *, new.output from pgcast.run_summaries where id = new.id) as run;
  return null;
end $_$;

CREATE FUNCTION pgcast.publish_steps() RETURNS trigger
    LANGUAGE plpgsql
    SET plan_cache_mode TO 'force_generic_plan'
    AS $_$
declare
  routed boolean := (select min(anchor) from pgcast.bindings) is not null;
  changed pgcast.steps[] := array[new];
begin
  if tg_level = 'STATEMENT' then
    changed := array(select added::pgcast.steps from added);
  end if;
  insert into pgcast.outbox (topic, data, headers, size, wake)
  select topic, data, '{}', octet_length(data::text) + 2, case when routed then pgcast.route(
    json_populate_record(null::pgcast.event_draft, json_build_object('topic', topic, 'data', data::text, 'headers', '{}'))
  ) end
  from (
    select to_json(step) as data,
      '$workflow.' || (select workflow from pgcast.runs where id = s.run_id) || '.' || s.run_id || '.step.' || s.status as topic
    from unnest(changed) as s, pgcast.summarize_step(s) as step
    offset 0
  ) as event;
  return null;
end $_$;

CREATE FUNCTION pgcast.publish_system(topic text, data json) RETURNS boolean
    LANGUAGE plpgsql
    AS $$
declare
  event pgcast.event_draft;
begin
  event.topic := topic;
  event.data := data::text;
  event.headers := '{}';
  return pgcast.stage(event);
end $$;

CREATE FUNCTION pgcast.purge(queue text) RETURNS integer
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
declare
  q pgcast.queues := pgcast.find_queue(queue);
  ids bigint[] := array(select id from pgcast.queued where queue_id = q.id);
begin
  return cardinality(pgcast.finish(q, pgcast.lock_waiting_patiently(q, ids), 'cancelled'));
end $$;

COMMENT ON FUNCTION pgcast.purge(queue text) IS 'Deletes every message that is not running. Returns how many.';

CREATE FUNCTION pgcast.put_back(q pgcast.queues, ids bigint[], delay interval, refund integer) RETURNS integer
    LANGUAGE plpgsql
    AS $$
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

CREATE FUNCTION pgcast.queues_of(selector text) RETURNS pgcast.queues[]
    LANGUAGE plpgsql
    AS $$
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

CREATE FUNCTION pgcast.quote(value text) RETURNS text
    LANGUAGE sql STABLE
    RETURN COALESCE((to_json("left"(value, 80)))::text, 'null'::text);

CREATE FUNCTION pgcast.read(queue text, max_count integer DEFAULT 1, lease interval DEFAULT NULL::interval, containing jsonb DEFAULT NULL::jsonb) RETURNS SETOF pgcast.message
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
begin
  return query select * from pgcast.read_many(array[queue], max_count, lease, containing);
end $$;

COMMENT ON FUNCTION pgcast.read(queue text, max_count integer, lease interval, containing jsonb) IS 'Leases the next messages of a queue.';

CREATE FUNCTION pgcast.read_many(queues text[], max_count integer DEFAULT 1, lease interval DEFAULT NULL::interval, containing jsonb DEFAULT NULL::jsonb) RETURNS SETOF pgcast.message
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
begin
  if (max_count between 1 and 10000) is not true then
    perform pgcast.refuse('invalid_option', format('max_count must be from 1 to 10000, not %s.', coalesce(max_count::text, 'null')));
  end if;
  perform pgcast.check_positive('lease', lease);
  return query
    select m.id, m.queue, m.receipt, m.topic, m.data::jsonb, m.headers::jsonb, m.attempt, m.sent_at, m.lease_ends_at
    from pgcast.claim_from(coalesce(queues, '{null}'), max_count, lease, containing, false) as m;
end $$;

COMMENT ON FUNCTION pgcast.read_many(queues text[], max_count integer, lease interval, containing jsonb) IS 'Leases the next messages of several queues under one limit, earlier queues first.';

CREATE FUNCTION pgcast.ready_due(q pgcast.queues, most integer, containing jsonb) RETURNS void
    LANGUAGE plpgsql
    AS $$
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

CREATE FUNCTION pgcast.record_break(name text, seen bigint) RETURNS void
    LANGUAGE plpgsql
    AS $$
begin
  perform setval('pgcast.last_id', greatest((select last_value from pgcast.last_id), pgcast.head(), seen));
  -- No log has issued an id from before 2001, so a small cursor just means "from the start".
  insert into pgcast.breaks values (name, greatest(pgcast.head(), 1e15), pgcast.take_ids(1)) on conflict do nothing;
  perform pgcast.announce('log');
end $$;

CREATE FUNCTION pgcast.record_steps(drafts json, merged boolean) RETURNS json
    LANGUAGE plpgsql
    SET search_path TO 'pg_catalog', 'pg_temp'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET jit TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    AS $$
declare
  list pgcast.step_draft[] := array(select json_populate_recordset(null::pgcast.step_draft, drafts));
  answers text[];
  place integer := 0;
  draft pgcast.step_draft;
  moment timestamptz;
begin
  -- Other runs' steps share a merged transaction, and a worker that freezes before its commit must not keep the run.
  perform pgcast.commit_durably(), case
    when merged then set_config('lock_timeout', '100ms', true)
    else set_config('idle_in_transaction_session_timeout', '5s', true)
  end;
  perform from pgcast.runs where id = any (array(select run_id from unnest(list))) order by id for no key update;
  moment := clock_timestamp();

  with checked as materialized (
    select d.*, (
      select r.status
      from pgcast.runs r, pgcast.lease_held(r.message_id, d.receipt)
      where r.id = d.run_id and not exists (
        select from pgcast.steps s
        where s.run_id = d.run_id and s.name = d.name and (s.finished_at is not null or d.kind <> 'step')
      )
    ) as answer
    from unnest(list) with ordinality as d
  ), stored as (
    insert into pgcast.steps (
      run_id, name, kind, status, label, total, after, turn, attempt, failures, result, error,
      started_at, finished_at, wake_at, child_id
    )
    select run_id, name, kind, status, label, total, after, turn, attempt, failures, result::json, error,
      moment - elapsed, case when turn is not null then moment end, moment + wake_in,
      case when kind = 'child' then pgcast.open_child(run_id, name, awaits) end
    from checked
    where answer is not null
    on conflict (run_id, name) do update
    set (status, turn, attempt, failures, result, error, finished_at, wake_at) = (
      excluded.status, excluded.turn, excluded.attempt, excluded.failures, excluded.result, excluded.error,
      excluded.finished_at, excluded.wake_at
    )
  )
  select array_agg(answer order by ordinality) into answers from checked;

  foreach draft in array list loop
    place := place + 1;
    continue when draft.awaits is null or answers[place] is null;
    if draft.kind = 'wait' then
      perform pgcast.open_wait(pgcast.find_run(draft.run_id), draft);
    else
      perform pgcast.settle_step(run_id, name, null, pgcast.run_error('not_found', format(
        'There is no workflow %s. Check the name, or first start a worker for it.', pgcast.quote(draft.awaits ->> 'workflow'))))
      from pgcast.steps
      where run_id = draft.run_id and name = draft.name and child_id is null;
    end if;
  end loop;
  if merged then
    perform set_config('lock_timeout', '0', true);
  end if;
  return to_json(answers);
end $$;

CREATE FUNCTION pgcast.unshelve(q pgcast.queues, wanted text, ids bigint[]) RETURNS integer
    LANGUAGE plpgsql
    AS $$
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

CREATE FUNCTION pgcast.redrive(queue text, ids bigint[] DEFAULT NULL::bigint[]) RETURNS integer
    LANGUAGE sql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    RETURN pgcast.unshelve(pgcast.find_queue(queue), 'dead'::text, ids);

COMMENT ON FUNCTION pgcast.redrive(queue text, ids bigint[]) IS 'Puts dead letters back in their queue. Returns how many.';

CREATE FUNCTION pgcast.refuse(code text, message text) RETURNS void
    LANGUAGE plpgsql
    AS $$
begin
  raise exception using errcode = 'PC001', message = code || ': ' || message;
end $$;

CREATE FUNCTION pgcast.renew(queue text, receipts text[], lease interval, OUT renewed json, OUT lost json) RETURNS record
    LANGUAGE plpgsql
    SET search_path TO 'pg_catalog', 'pg_temp'
    SET enable_seqscan TO 'off'
    SET jit TO 'off'
    AS $$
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

CREATE FUNCTION pgcast.replay_of(s pgcast.steps) RETURNS json
    LANGUAGE sql STABLE
    RETURN json_build_object('name', (s).name, 'kind', (s).kind, 'status', (s).status, 'turn', (s).turn, 'attempt', (s).attempt, 'failures', (s).failures, 'result', ((s).result)::text, 'error', (s).error);

CREATE FUNCTION pgcast.report_presence(host uuid, number bigint, came json, went json, grace interval) RETURNS boolean
    LANGUAGE plpgsql
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
declare
  previous bigint;
  gone pgcast.attendance[];
  seat pgcast.attendance;
begin
  perform pg_advisory_xact_lock(pgcast.lock_space(), pgcast.lock_number('presence'));
  select report into previous from pgcast.hosts where id = host;
  -- A report that the gateway gave up on can still arrive, after the one that replaced it.
  if previous > number then
    return false;
  end if;
  insert into pgcast.hosts values (host, clock_timestamp(), number)
  on conflict (id) do update set seen_at = excluded.seen_at, report = excluded.report;

  gone := array(select json_populate_recordset(null::pgcast.attendance, went));
  delete from pgcast.attendance a using unnest(gone) as g where (a.topic, a.member, a.host_id) = (g.topic, g.member, host);

  for seat in select * from json_populate_recordset(null::pgcast.attendance, came) loop
    insert into pgcast.attendance values (seat.topic, seat.member, host) on conflict do nothing;
    insert into pgcast.members values (seat.topic, seat.member, clock_timestamp()) on conflict do nothing;
    if found then
      perform pgcast.announce_presence('join', seat.topic, seat.member);
    else
      update pgcast.members set leaves_at = null where (topic, member) = (seat.topic, seat.member) and leaves_at is not null;
    end if;
  end loop;
  perform pgcast.start_leaving(gone, grace);
  return coalesce(previous, 0) = number - 1;
end $$;

CREATE FUNCTION pgcast.reschedule(queue text, id bigint, run_at timestamp with time zone) RETURNS boolean
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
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

COMMENT ON FUNCTION pgcast.reschedule(queue text, id bigint, run_at timestamp with time zone) IS 'Changes when a waiting message runs. False if it is running or gone.';

CREATE FUNCTION pgcast.rescue_run(run bigint) RETURNS void
    LANGUAGE plpgsql
    AS $$
declare
  r pgcast.runs;
begin
  select * into r from pgcast.runs where id = run and finished_at is null for no key update;
  if r.message_id is not null and not exists (select from pgcast.queued where id = r.message_id and durable) then
    perform pgcast.end_run(r, 'failed', null, pgcast.run_error('lease_lost', coalesce(
      (select 'Its workers kept failing with no progress. ' || coalesce(last_error, '') from pgcast.shelved where id = r.message_id),
      'Its message was removed from the workflow''s queue. Retry the run to go on.')));
  elsif r.status = 'waiting' then
    perform pgcast.nudge(run);
  end if;
end $$;

CREATE FUNCTION pgcast.resend(queue text, ids bigint[] DEFAULT NULL::bigint[]) RETURNS integer
    LANGUAGE sql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    RETURN pgcast.unshelve(pgcast.find_queue(queue), 'archived'::text, ids);

COMMENT ON FUNCTION pgcast.resend(queue text, ids bigint[]) IS 'Puts archived messages back in their queue. Returns how many.';

CREATE FUNCTION pgcast.resume(queue text) RETURNS void
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
begin
  perform pgcast.configure_queue(queue, '{"paused": false}', null, false);
end $$;

COMMENT ON FUNCTION pgcast.resume(queue text) IS 'Lets a paused queue be read again.';

CREATE FUNCTION pgcast.resume_run(r pgcast.runs) RETURNS boolean
    LANGUAGE plpgsql
    AS $$
begin
  if r.status <> 'paused' then
    return false;
  end if;
  if exists (select from pgcast.queued where id = r.message_id and durable and lease_ends_at > clock_timestamp()) then
    update pgcast.runs set status = 'running' where id = r.id;
  else
    perform pgcast.dismiss(r);
    update pgcast.runs set status = 'queued', message_id = pgcast.summon(id, workflow) where id = r.id;
  end if;
  perform pgcast.resume_run(child)
  from (select c from pgcast.runs c where parent_id = r.id and status = 'paused' order by id for no key update) as children (child);
  return true;
end $$;

CREATE FUNCTION pgcast.retention_rule(topic text) RETURNS text
    LANGUAGE plpgsql STABLE
    AS $$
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

CREATE FUNCTION pgcast.retry_run(r pgcast.runs) RETURNS boolean
    LANGUAGE plpgsql
    AS $$
declare
  failed_turn integer := (select turn from pgcast.steps where run_id = r.id and name = r.error ->> 'step');
  s pgcast.steps;
  child pgcast.runs;
begin
  if r.status not in ('failed', 'cancelled') then
    return false;
  end if;
  update pgcast.runs
  set status = 'queued', error = null, finished_at = null, expires_at = null, deadline = clock_timestamp() + timeout,
    message_id = pgcast.summon(id, workflow)
  where id = r.id;

  for s in
    select * from pgcast.steps
    where run_id = r.id and (status = 'cancelled' or status = 'failed' and (turn is null or turn >= failed_turn))
    order by child_id
  loop
    if s.kind <> 'step' and s.child_id is null then
      delete from pgcast.steps where run_id = r.id and name = s.name;
      continue;
    end if;
    select * into child from pgcast.runs where id = s.child_id for no key update;
    update pgcast.steps
    set status = case kind when 'step' then 'retrying' else 'waiting' end,
      wake_at = case kind when 'step' then clock_timestamp() end,
      attempt = case kind when 'step' then 0 else attempt end,
      turn = null, finished_at = null, error = null
    where run_id = r.id and name = s.name;
    if child.status = 'completed' then
      perform pgcast.settle_step(r.id, s.name, child.output, null);
    elsif child.id is not null then
      perform pgcast.retry_run(child);
    end if;
  end loop;
  return true;
end $$;

CREATE FUNCTION pgcast.ring_if_asleep() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
begin
  if pg_try_advisory_xact_lock_shared(pgcast.lock_space(), pgcast.lock_number('bell')) then
    return null;
  end if;
  -- Postgres refuses to prepare a transaction that has notified, so a two-phase commit is left to the poll.
  if (left(current_query(), 200) ~* '^\s*prepare\s+transaction\M') is not true then
    perform pgcast.announce('bell');
  end if;
  return null;
end $$;

CREATE FUNCTION pgcast.route(event pgcast.event_draft) RETURNS text[]
    LANGUAGE plpgsql
    AS $$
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

CREATE FUNCTION pgcast.routes(topic text) RETURNS SETOF text
    LANGUAGE plpgsql STABLE SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
begin
  if pgcast.is_words(topic) is not true then
    perform pgcast.refuse('invalid_topic', pgcast.quote(topic) || ' is not a topic. Name every word, as in "orders.created".');
  end if;
  return query select name from pgcast.queues where id in (select unnest(pgcast.bound_queues(topic))) order by name;
end $$;

COMMENT ON FUNCTION pgcast.routes(topic text) IS 'The queues that an event on this topic would reach.';

CREATE FUNCTION pgcast.run_error(code text, message text) RETURNS json
    LANGUAGE sql STABLE
    RETURN json_build_object('name', 'PgcastError', 'message', message, 'code', code);

CREATE FUNCTION pgcast.search_log(run bigint, step_name text) RETURNS bigint
    LANGUAGE plpgsql
    SET plan_cache_mode TO 'force_custom_plan'
    AS $$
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

CREATE FUNCTION pgcast.send(queue text, data jsonb, headers jsonb DEFAULT NULL::jsonb, delay interval DEFAULT NULL::interval, run_at timestamp with time zone DEFAULT NULL::timestamp with time zone, priority integer DEFAULT 0, ttl interval DEFAULT NULL::interval, key text DEFAULT NULL::text, unique_key text DEFAULT NULL::text, unique_while_waiting boolean DEFAULT false, group_key text DEFAULT NULL::text, max_attempts integer DEFAULT NULL::integer, backoff_min interval DEFAULT NULL::interval, backoff_max interval DEFAULT NULL::interval) RETURNS bigint
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    SET enable_seqscan TO 'off'
    SET jit TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    AS $$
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

COMMENT ON FUNCTION pgcast.send(queue text, data jsonb, headers jsonb, delay interval, run_at timestamp with time zone, priority integer, ttl interval, key text, unique_key text, unique_while_waiting boolean, group_key text, max_attempts integer, backoff_min interval, backoff_max interval) IS 'Sends a message when this transaction commits. Returns its id, or for a duplicate the first one''s.';

CREATE FUNCTION pgcast.send_batch(queue text, messages json, merged boolean, OUT ids json, OUT duplicates json) RETURNS record
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    SET enable_seqscan TO 'off'
    SET jit TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    AS $$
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

CREATE FUNCTION pgcast.sequence(seen bigint DEFAULT 0, OUT moved integer, OUT more boolean, OUT last_id bigint, OUT events json, OUT after_id bigint) RETURNS record
    LANGUAGE plpgsql
    SET search_path TO 'pg_catalog', 'pg_temp'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET jit TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    AS $$
begin
  -- With nothing to do, take no lock and write nothing.
  if seen = 0
    and (select min(position) from pgcast.outbox) is null
    and exists (select from pgcast.breaks where server = pgcast.server())
  then
    moved := 0;
    more := false;
    return;
  end if;

  perform pgcast.lock_log();
  after_id := pgcast.head();
  if seen > after_id then
    perform pgcast.record_break(pgcast.server() || '/' || seen, seen);
    after_id := pgcast.head();
  end if;
  select * into moved, more, last_id, events from pgcast.drain_outbox();
  if last_id is not null then
    perform pgcast.announce('log ' || last_id);
  end if;
end $$;

CREATE FUNCTION pgcast.server() RETURNS text
    LANGUAGE sql STABLE
    RETURN (((pgcast.id_at(pg_postmaster_start_time()))::text || '/'::text) || (pgcast.lock_space())::text);

CREATE FUNCTION pgcast.set_retention(pattern text, keep interval) RETURNS void
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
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

COMMENT ON FUNCTION pgcast.set_retention(pattern text, keep interval) IS 'Sets how long the events of a pattern are kept. A null pattern sets the default, and a null keep removes the rule.';

CREATE FUNCTION pgcast.set_schedule(settings json, data json, declared json) RETURNS boolean
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
declare
  s pgcast.schedules := json_populate_record(null::pgcast.schedules, settings);
  created boolean;
begin
  perform pgcast.commit_durably();
  if declared is not null then
    insert into pgcast.workflows select * from json_populate_record(null::pgcast.workflows, declared) on conflict do nothing;
  end if;
  -- Maintenance forgets such a schedule, so it may have fired already.
  if s.at < now() - interval '7 days' then
    s.next_at := null;
  end if;
  if s.action = 'send' then
    perform pgcast.find_queue(s.target);
  elsif s.action = 'start' then
    perform pgcast.find_workflow(s.target);
  end if;
  insert into pgcast.schedules as held (name, revision, cron, timezone, at, missed, action, target, data, next_at)
  values (s.name, gen_random_uuid(), s.cron, s.timezone, s.at, s.missed, s.action, s.target, set_schedule.data, s.next_at)
  on conflict (name) do update
  set (revision, cron, timezone, at, missed, action, target, data, last_error, failed_at)
      = (excluded.revision, s.cron, s.timezone, s.at, s.missed, s.action, s.target, excluded.data, null, null),
    next_at = case when (held.cron, held.timezone, held.at) is distinct from (s.cron, s.timezone, s.at) then s.next_at else held.next_at end
  returning xmax = 0 into created;
  return created;
end $$;

CREATE FUNCTION pgcast.settle_step(run bigint, step_name text, value json, failure json, moment timestamp with time zone DEFAULT NULL::timestamp with time zone) RETURNS boolean
    LANGUAGE plpgsql
    AS $$
begin
  update pgcast.steps
  set status = case when failure is null then 'completed' else 'failed' end,
    result = value, error = failure, failures = failures + (failure is not null)::integer,
    finished_at = coalesce(moment, clock_timestamp()), wake_at = null
  where run_id = run and name = step_name and status = 'waiting';
  if not found then
    return false;
  end if;
  delete from pgcast.waits where run_id = run and step = step_name;
  return true;
end $$;

CREATE FUNCTION pgcast.shelve(q pgcast.queues, ids bigint[], outcome text) RETURNS integer
    LANGUAGE plpgsql
    AS $$
begin
  insert into pgcast.shelved
  select id, sent_at, clock_timestamp(), queue_id, priority, attempt, outcome,
    max_attempts, backoff_min, backoff_max, group_key, topic, data, headers, last_error
  from pgcast.queued
  where id = any (ids) and durable = q.durable;
  return cardinality(pgcast.finish(q, ids, outcome));
end $$;

CREATE FUNCTION pgcast.snooze(queue text, receipts text[], delay interval DEFAULT '00:00:00'::interval) RETURNS integer
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    SET enable_seqscan TO 'off'
    SET jit TO 'off'
    AS $$
declare
  q pgcast.queues := pgcast.find_queue(queue);
begin
  perform pgcast.check_positive('delay', nullif(delay, '0'));
  return pgcast.put_back(q, pgcast.lock_held(q, receipts), coalesce(delay, '0'), 1);
end $$;

COMMENT ON FUNCTION pgcast.snooze(queue text, receipts text[], delay interval) IS 'Puts messages back at no cost of an attempt. Returns how many were still held.';

CREATE FUNCTION pgcast.snooze(queue text, receipt text, delay interval DEFAULT '00:00:00'::interval) RETURNS integer
    LANGUAGE sql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    RETURN pgcast.snooze(queue, ARRAY[receipt], delay);

COMMENT ON FUNCTION pgcast.snooze(queue text, receipt text, delay interval) IS 'Puts one message back at no cost of an attempt. Returns 1 if it was still held.';

CREATE FUNCTION pgcast.stage(event pgcast.event_draft) RETURNS boolean
    LANGUAGE plpgsql
    AS $$
declare
  queues text[];
begin
  if event.key is not null and (pgcast.claim_key('topic', event.topic, event.key, null)).duplicate then
    return true;
  end if;
  queues := pgcast.route(event);
  insert into pgcast.outbox (topic, data, headers, audience, key, size, wake)
  values (
    event.topic, event.data::json, event.headers::json, event.audience, event.key,
    octet_length(event.data) + octet_length(event.headers), queues
  );
  return false;
end $$;

CREATE FUNCTION pgcast.stage_batch(events json) RETURNS json
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
declare
  event pgcast.event_draft;
  place integer := 0;
  duplicates integer[] := '{}';
begin
  for event in select * from json_populate_recordset(null::pgcast.event_draft, events) loop
    if pgcast.stage(event) then
      duplicates := duplicates || place;
    end if;
    place := place + 1;
  end loop;
  return to_json(duplicates);
end $$;

CREATE FUNCTION pgcast.start_batch(batch_name text, queue_name text, messages json, key text, alone boolean, OUT id bigint, OUT duplicate boolean) RETURNS record
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    SET enable_seqscan TO 'off'
    SET jit TO 'off'
    AS $$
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

CREATE TABLE pgcast.attendance (
    topic text NOT NULL COLLATE pg_catalog."C",
    member text NOT NULL COLLATE pg_catalog."C",
    host_id uuid NOT NULL
);

CREATE FUNCTION pgcast.start_leaving(gone pgcast.attendance[], grace interval) RETURNS void
    LANGUAGE plpgsql
    AS $$
begin
  update pgcast.members m set leaves_at = clock_timestamp() + grace
  from unnest(gone) as g
  where (m.topic, m.member) = (g.topic, g.member)
    and not exists (select from pgcast.attendance a where (a.topic, a.member) = (g.topic, g.member));
end $$;

CREATE FUNCTION pgcast.start_runs(drafts json, merged boolean) RETURNS json
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    SET enable_seqscan TO 'off'
    SET jit TO 'off'
    AS $$
declare
  draft pgcast.run_draft;
  started json[] := '{}';
begin
  if merged then
    perform set_config('lock_timeout', '20ms', true), pgcast.commit_durably();
  end if;
  for draft in select * from json_populate_recordset(null::pgcast.run_draft, drafts) loop
    started := started || to_json(pgcast.open_run(draft));
  end loop;
  if merged then
    perform set_config('lock_timeout', '0', true);
  end if;
  return to_json(started);
end $$;

CREATE FUNCTION pgcast.step_stats(wanted text) RETURNS json
    LANGUAGE sql STABLE
    SET search_path TO 'pg_catalog', 'pg_temp'
    SET jit TO 'off'
    RETURN to_json(ARRAY(SELECT to_json(stats.*) AS to_json FROM (SELECT step.label AS name, step.kind, count(step.ms) AS count, count(*) FILTER (WHERE (step.status = 'failed'::text)) AS failed, sum(step.attempts) AS attempts, sum(step.failures) AS failures, COALESCE(((sum(step.failures))::double precision / (NULLIF(sum(step.attempts), 0))::double precision), (0)::double precision) AS "failureRate", avg(step.ms) AS "meanMs", percentile_disc((0.5)::double precision) WITHIN GROUP (ORDER BY step.ms) AS "p50Ms", percentile_disc((0.95)::double precision) WITHIN GROUP (ORDER BY step.ms) AS "p95Ms", max(step.ms) AS "maxMs" FROM (SELECT runs.id FROM pgcast.runs WHERE (runs.workflow = step_stats.wanted) ORDER BY runs.id DESC LIMIT 1000) newest, LATERAL (SELECT steps.run_id, steps.child_id, steps.started_at, steps.finished_at, steps.wake_at, steps.turn, steps.attempt, steps.failures, steps.total, steps.name, steps.kind, steps.status, steps.label, steps.after, steps.result, steps.error, (steps.failures + ((steps.status = 'completed'::text))::integer) AS attempts, CASE WHEN (steps.status = ANY (ARRAY['completed'::text, 'failed'::text])) THEN ((1000)::double precision * (EXTRACT(epoch FROM (steps.finished_at - steps.started_at)))::double precision) ELSE NULL::double precision END AS ms FROM pgcast.steps WHERE (steps.run_id = newest.id) OFFSET 0) step GROUP BY step.label, step.kind ORDER BY (min(step.started_at))) stats));

CREATE FUNCTION pgcast.summarize_step(s pgcast.steps) RETURNS TABLE(run bigint, name text, kind text, status text, "group" text, total integer, attempt integer, after text, child bigint, error json, "startedAt" text, "finishedAt" text, "wakeAt" text)
    LANGUAGE sql STABLE
    AS $$
  select s.run_id, s.name, s.kind, s.status, s.label, s.total, s.attempt, s.after, s.child_id,
    s.error, pgcast.iso(s.started_at), pgcast.iso(s.finished_at), pgcast.iso(s.wake_at)
$$;

CREATE FUNCTION pgcast.summon(run bigint, workflow text, due timestamp with time zone DEFAULT NULL::timestamp with time zone) RETURNS bigint
    LANGUAGE plpgsql
    AS $$
declare
  q pgcast.queues := pgcast.workflow_queue(workflow);
  draft pgcast.message_draft;
  ids bigint[];
begin
  draft.data := format('{"run":%s}', run);
  draft.headers := '{}';
  draft.run_at := due;
  ids := pgcast.enqueue(q, array[draft]);
  update pgcast.queued set owner_id = run where id = ids[1] and durable = q.durable;
  perform pgcast.wake(q);
  return ids[1];
end $$;

CREATE TABLE pgcast.endings (
    id bigint NOT NULL,
    owner_id bigint NOT NULL,
    count integer NOT NULL,
    outcome text NOT NULL COLLATE pg_catalog."C"
)
WITH (autovacuum_vacuum_scale_factor='0', autovacuum_vacuum_threshold='1000', vacuum_truncate='false');

CREATE TABLE pgcast.group_notes (
    id bigint NOT NULL,
    queue_id integer NOT NULL,
    group_key text NOT NULL COLLATE pg_catalog."C",
    turn bigint NOT NULL
)
WITH (autovacuum_vacuum_scale_factor='0', autovacuum_vacuum_threshold='1000', vacuum_truncate='false');

CREATE TABLE pgcast.outbox (
    "position" bigint NOT NULL,
    topic text COLLATE pg_catalog."C",
    data json,
    headers json,
    audience text[],
    key text COLLATE pg_catalog."C",
    size integer,
    wake text[]
)
WITH (autovacuum_vacuum_scale_factor='0', autovacuum_vacuum_threshold='1000', vacuum_truncate='false');

CREATE TABLE pgcast.queued_durable (
    id bigint NOT NULL,
    turn bigint NOT NULL,
    sent_at timestamp with time zone NOT NULL,
    run_at timestamp with time zone NOT NULL,
    expires_at timestamp with time zone,
    lease_ends_at timestamp with time zone,
    lease_token bigint,
    owner_id bigint,
    queue_id integer NOT NULL,
    priority integer DEFAULT 0 NOT NULL,
    attempt integer DEFAULT 0 NOT NULL,
    durable boolean NOT NULL,
    counted boolean DEFAULT false NOT NULL,
    unique_while_waiting boolean DEFAULT false NOT NULL,
    state text NOT NULL COLLATE pg_catalog."C",
    max_attempts integer,
    backoff_min interval,
    backoff_max interval,
    group_key text COLLATE pg_catalog."C",
    unique_key text COLLATE pg_catalog."C",
    topic text COLLATE pg_catalog."C",
    data json NOT NULL,
    headers json NOT NULL,
    last_error text
)
WITH (fillfactor='50', vacuum_truncate='false', autovacuum_vacuum_scale_factor='0.02', autovacuum_vacuum_threshold='1000', autovacuum_vacuum_cost_delay='0');

CREATE UNLOGGED TABLE pgcast.queued_unlogged (
    id bigint NOT NULL,
    turn bigint NOT NULL,
    sent_at timestamp with time zone NOT NULL,
    run_at timestamp with time zone NOT NULL,
    expires_at timestamp with time zone,
    lease_ends_at timestamp with time zone,
    lease_token bigint,
    owner_id bigint,
    queue_id integer NOT NULL,
    priority integer DEFAULT 0 NOT NULL,
    attempt integer DEFAULT 0 NOT NULL,
    durable boolean NOT NULL,
    counted boolean DEFAULT false NOT NULL,
    unique_while_waiting boolean DEFAULT false NOT NULL,
    state text NOT NULL COLLATE pg_catalog."C",
    max_attempts integer,
    backoff_min interval,
    backoff_max interval,
    group_key text COLLATE pg_catalog."C",
    unique_key text COLLATE pg_catalog."C",
    topic text COLLATE pg_catalog."C",
    data json NOT NULL,
    headers json NOT NULL,
    last_error text
)
WITH (fillfactor='50', vacuum_truncate='false', autovacuum_vacuum_scale_factor='0.02', autovacuum_vacuum_threshold='1000', autovacuum_vacuum_cost_delay='0');

CREATE TABLE pgcast.tallies (
    queue_id integer NOT NULL,
    count bigint NOT NULL,
    outcome text NOT NULL COLLATE pg_catalog."C"
)
WITH (autovacuum_vacuum_scale_factor='0', autovacuum_vacuum_threshold='1000', vacuum_truncate='false');

ALTER TABLE ONLY pgcast.tallies REPLICA IDENTITY FULL;

CREATE FUNCTION pgcast.tables_to_vacuum() RETURNS SETOF text
    LANGUAGE sql STABLE
    SET search_path TO 'pg_catalog', 'pg_temp'
    BEGIN ATOMIC
 SELECT ((pg_class.oid)::regclass)::text AS oid
    FROM pg_class
   WHERE ((pg_class.oid = ANY (ARRAY[('pgcast.outbox'::regclass)::oid, ('pgcast.queued_durable'::regclass)::oid, ('pgcast.queued_unlogged'::regclass)::oid, ('pgcast.group_notes'::regclass)::oid, ('pgcast.tallies'::regclass)::oid, ('pgcast.endings'::regclass)::oid])) AND ((pg_stat_get_dead_tuples(pg_class.oid))::numeric > ((5000)::numeric + (0.05 * (pg_stat_get_live_tuples(pg_class.oid))::numeric))) AND (COALESCE(pg_stat_get_last_vacuum_time(pg_class.oid), '-infinity'::timestamp with time zone) < (now() - '00:00:04'::interval)));
END;

CREATE FUNCTION pgcast.take_ids(count bigint) RETURNS bigint
    LANGUAGE plpgsql
    AS $$
begin
  return setval('pgcast.last_id', count - 1 + greatest(
    (select last_value + 1 from pgcast.last_id),
    pgcast.id_at(clock_timestamp())
  )) - count + 1;
end $$;

CREATE FUNCTION pgcast.tidy() RETURNS boolean
    LANGUAGE plpgsql
    SET search_path TO 'pg_catalog', 'pg_temp'
    SET enable_seqscan TO 'off'
    SET jit TO 'off'
    AS $$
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

CREATE FUNCTION pgcast.tidy_presence() RETURNS void
    LANGUAGE plpgsql
    AS $$
declare
  silent constant interval := '10 seconds';
  gone pgcast.attendance[];
  seat record;
begin
  if not pg_try_advisory_xact_lock(pgcast.lock_space(), pgcast.lock_number('presence')) then
    return;
  end if;
  if exists (select from pgcast.hosts where seen_at < now() - silent) then
    with dead as (
      delete from pgcast.hosts where seen_at < now() - silent returning id
    ), emptied as (
      delete from pgcast.attendance a where host_id in (select id from dead) returning a
    )
    select array_agg(a) into gone from emptied;
    -- After a database outage every gateway looks dead. This gives the living ones time to report.
    perform pgcast.start_leaving(gone, '5 seconds');
  end if;
  for seat in
    delete from pgcast.members
    where ctid = any (array(select ctid from pgcast.members where leaves_at <= now() order by leaves_at limit 5000))
    returning topic, member
  loop
    perform pgcast.announce_presence('leave', seat.topic, seat.member);
  end loop;
end $$;

CREATE FUNCTION pgcast.tidy_queues() RETURNS boolean
    LANGUAGE plpgsql
    AS $$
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

CREATE FUNCTION pgcast.tidy_workflows() RETURNS boolean
    LANGUAGE plpgsql
    SET lock_timeout TO '100ms'
    AS $$
declare
  round constant integer := 200;
  more boolean := pgcast.fold_endings();
  overdue bigint[] := array(select id from pgcast.runs where deadline <= now() order by deadline limit round);
  expired bigint[];
  run bigint;
begin
  -- One by one, as the timeout of a parent ends its children.
  foreach run in array overdue loop
    perform pgcast.time_out(r) from (select r from pgcast.runs r where id = run and deadline <= now() for no key update skip locked) as late (r);
  end loop;

  expired := array(select id from pgcast.runs where expires_at <= now() limit round for update skip locked);
  if expired <> '{}' then
    with gone as (
      delete from pgcast.runs where id = any (expired) or parent_id is not null and root_id = any (expired) returning id
    ), waits_gone as (
      delete from pgcast.waits where run_id = any (array(select id from gone))
    )
    delete from pgcast.steps where run_id = any (array(select id from gone));
  end if;

  delete from pgcast.batches where id = any (array(select id from pgcast.batches where finished_at < now() - interval '7 days' limit 5000));
  delete from pgcast.schedules
  where name = any (array(
    select name from pgcast.schedules where next_at is null and at < now() - interval '7 days' limit 5000 for update skip locked
  ));
  return more or cardinality(overdue) = round or cardinality(expired) = round;
exception when lock_not_available then
  return true;
end $$;

CREATE FUNCTION pgcast.time_out(r pgcast.runs) RETURNS void
    LANGUAGE sql
    RETURN pgcast.end_run(r, 'failed'::text, NULL::json, pgcast.run_error('timeout'::text, format('The run went past its timeout of %s s.'::text, trim_scale(EXTRACT(epoch FROM (r).timeout)))));

CREATE FUNCTION pgcast.trim_log() RETURNS boolean
    LANGUAGE plpgsql
    AS $$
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

CREATE FUNCTION pgcast.unbind(queue text, pattern text) RETURNS boolean
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
declare
  q pgcast.queues := pgcast.find_queue(queue);
  checked text := pgcast.check_pattern(pattern);
begin
  delete from pgcast.bindings b where b.queue_id = q.id and b.pattern = checked;
  return found;
end $$;

COMMENT ON FUNCTION pgcast.unbind(queue text, pattern text) IS 'Stops routing a pattern to the queue. False if it was not bound.';

CREATE FUNCTION pgcast.update_queue(queue text, settings jsonb DEFAULT '{}'::jsonb, bindings text[] DEFAULT NULL::text[]) RETURNS void
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
declare
  known constant text[] := '{lease,max_attempts,backoff_min,backoff_max,concurrency,archive_retention,dead_retention,drop_after}';
begin
  if jsonb_typeof(settings) is distinct from 'object' then
    perform pgcast.refuse('invalid_option', 'settings must be a JSON object, like {"lease": "1 minute"}.');
  end if;
  perform pgcast.refuse('invalid_option', format('%s cannot be set to %s. The settings are %s, and only concurrency and drop_after may be null.',
    pgcast.quote(key), left(value::text, 80), array_to_string(known, ', ')))
  from jsonb_each(settings)
  where key <> all (known) or (value = 'null' and key not in ('concurrency', 'drop_after'));
  perform pgcast.configure_queue(queue, settings, bindings, false);
end $$;

COMMENT ON FUNCTION pgcast.update_queue(queue text, settings jsonb, bindings text[]) IS 'Changes the settings that are named, and replaces the bindings if any are given.';

CREATE FUNCTION pgcast.wake(q pgcast.queues) RETURNS void
    LANGUAGE plpgsql
    AS $$
begin
  insert into pgcast.outbox (wake) values (array[q.name]);
end $$;

CREATE FUNCTION pgcast.weed_out(q pgcast.queues, spent bigint[], expired bigint[]) RETURNS void
    LANGUAGE plpgsql
    AS $$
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

CREATE FUNCTION pgcast.workflow_queue(workflow text) RETURNS pgcast.queues
    LANGUAGE plpgsql
    AS $$
declare
  queue constant text := 'pgcast:workflow:' || workflow;
begin
  if not exists (select from pgcast.queues where name = queue) then
    perform pgcast.create_queue(queue, max_attempts => 10, backoff_min => '1 second');
  end if;
  return pgcast.find_queue(queue);
end $$;

CREATE TABLE pgcast.shelved (
    id bigint NOT NULL,
    sent_at timestamp with time zone NOT NULL,
    finished_at timestamp with time zone NOT NULL,
    queue_id integer NOT NULL,
    priority integer NOT NULL,
    attempt integer NOT NULL,
    outcome text NOT NULL COLLATE pg_catalog."C",
    max_attempts integer,
    backoff_min interval,
    backoff_max interval,
    group_key text COLLATE pg_catalog."C",
    topic text COLLATE pg_catalog."C",
    data json NOT NULL,
    headers json NOT NULL,
    last_error text,
    CONSTRAINT shelved_outcome_check CHECK ((outcome = ANY (ARRAY['archived'::text, 'dead'::text])))
)
WITH (autovacuum_vacuum_scale_factor='0.05', vacuum_truncate='false');

CREATE VIEW pgcast.archived_messages AS
 SELECT s.id,
    q.name AS queue,
    s.topic,
    (s.data)::jsonb AS data,
    (s.headers)::jsonb AS headers,
    s.priority,
    s.group_key,
    s.attempt,
    s.sent_at,
    s.finished_at,
    s.last_error
   FROM (pgcast.queues q
     JOIN pgcast.shelved s ON (((s.queue_id = q.id) AND (s.outcome = 'archived'::text))));

COMMENT ON VIEW pgcast.archived_messages IS 'The messages that were archived, until their retention is over.';

CREATE VIEW pgcast.batch_endings AS
 SELECT endings.owner_id,
    (COALESCE(sum(endings.count) FILTER (WHERE (endings.outcome = ANY (ARRAY['acked'::text, 'archived'::text]))), (0)::bigint))::integer AS succeeded,
    (COALESCE(sum(endings.count) FILTER (WHERE (endings.outcome = 'dead'::text)), (0)::bigint))::integer AS dead,
    (COALESCE(sum(endings.count) FILTER (WHERE (endings.outcome = ANY (ARRAY['cancelled'::text, 'expired'::text]))), (0)::bigint))::integer AS cancelled
   FROM pgcast.endings
  GROUP BY endings.owner_id;

CREATE TABLE pgcast.batches (
    id bigint NOT NULL,
    created_at timestamp with time zone NOT NULL,
    finished_at timestamp with time zone,
    total integer NOT NULL,
    succeeded integer DEFAULT 0 NOT NULL,
    dead integer DEFAULT 0 NOT NULL,
    cancelled integer DEFAULT 0 NOT NULL,
    name text NOT NULL COLLATE pg_catalog."C",
    queue text NOT NULL COLLATE pg_catalog."C"
)
WITH (fillfactor='70');

CREATE VIEW pgcast.batch_summaries AS
 SELECT b.id,
    b.name,
    b.queue,
    b.total,
    (((b.total - counts.succeeded) - counts.dead) - counts.cancelled) AS pending,
    counts.succeeded,
    counts.dead,
    counts.cancelled,
    pgcast.iso(b.created_at) AS "createdAt",
    pgcast.iso(b.finished_at) AS "finishedAt"
   FROM pgcast.batches b,
    LATERAL ( SELECT (b.succeeded + COALESCE(sum(e.succeeded), (0)::bigint)) AS succeeded,
            (b.dead + COALESCE(sum(e.dead), (0)::bigint)) AS dead,
            (b.cancelled + COALESCE(sum(e.cancelled), (0)::bigint)) AS cancelled
           FROM pgcast.batch_endings e
          WHERE (e.owner_id = b.id)) counts;

CREATE TABLE pgcast.bindings (
    queue_id integer NOT NULL,
    pattern text NOT NULL COLLATE pg_catalog."C",
    regex text NOT NULL,
    anchor text NOT NULL COLLATE pg_catalog."C"
);

CREATE TABLE pgcast.breaks (
    server text NOT NULL,
    after_id bigint NOT NULL,
    until_id bigint NOT NULL
);

CREATE UNLOGGED TABLE pgcast.canary (
);

CREATE VIEW pgcast.dead_letters AS
 SELECT s.id,
    q.name AS queue,
    s.topic,
    (s.data)::jsonb AS data,
    (s.headers)::jsonb AS headers,
    s.priority,
    s.group_key,
    s.attempt,
    s.sent_at,
    s.finished_at,
    s.last_error
   FROM (pgcast.queues q
     JOIN pgcast.shelved s ON (((s.queue_id = q.id) AND (s.outcome = 'dead'::text))));

COMMENT ON VIEW pgcast.dead_letters IS 'The messages that were given up, until their retention is over.';

CREATE TABLE pgcast.dropped_queues (
    id integer NOT NULL,
    dropped_at timestamp with time zone DEFAULT clock_timestamp() NOT NULL
);

ALTER TABLE pgcast.endings ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME pgcast.endings_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);

CREATE UNLOGGED TABLE pgcast.gateways (
    id uuid NOT NULL,
    name text NOT NULL,
    started_at timestamp with time zone NOT NULL,
    seen_at timestamp with time zone NOT NULL,
    last_second bigint NOT NULL,
    connections integer[] NOT NULL,
    deliveries integer[] NOT NULL
)
WITH (fillfactor='50');

ALTER TABLE pgcast.group_notes ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME pgcast.group_notes_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);

CREATE TABLE pgcast.hosts (
    id uuid NOT NULL,
    seen_at timestamp with time zone NOT NULL,
    report bigint NOT NULL
)
WITH (fillfactor='50');

CREATE TABLE pgcast.keys (
    kind text NOT NULL COLLATE pg_catalog."C",
    scope text NOT NULL COLLATE pg_catalog."C",
    key text NOT NULL COLLATE pg_catalog."C",
    id bigint,
    expires_at timestamp with time zone NOT NULL
)
WITH (fillfactor='80', autovacuum_vacuum_scale_factor='0.05', vacuum_truncate='false');

CREATE SEQUENCE pgcast.last_id
    START WITH 0
    INCREMENT BY 1
    MINVALUE 0
    NO MAXVALUE
    CACHE 1;

CREATE TABLE pgcast.members (
    topic text NOT NULL COLLATE pg_catalog."C",
    member text NOT NULL COLLATE pg_catalog."C",
    joined_at timestamp with time zone NOT NULL,
    leaves_at timestamp with time zone
);

CREATE SEQUENCE pgcast.message_ids
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;

CREATE VIEW pgcast.messages AS
 SELECT m.id,
    q.name AS queue,
        CASE
            WHEN (m.lease_ends_at > statement_timestamp()) THEN 'running'::text
            WHEN (m.run_at > statement_timestamp()) THEN 'delayed'::text
            ELSE 'ready'::text
        END AS state,
    m.topic,
    (m.data)::jsonb AS data,
    (m.headers)::jsonb AS headers,
    m.priority,
    m.group_key,
    m.unique_key,
    m.attempt,
    m.sent_at,
    m.run_at,
    m.expires_at,
    m.lease_ends_at,
    m.last_error
   FROM (pgcast.queues q
     JOIN pgcast.queued m ON ((m.queue_id = q.id)));

COMMENT ON VIEW pgcast.messages IS 'Every unfinished message: ready, delayed or running.';

CREATE TABLE pgcast.migrations (
    version integer NOT NULL,
    name text NOT NULL,
    breaking boolean DEFAULT true NOT NULL,
    functions text,
    applied_at timestamp with time zone DEFAULT now() NOT NULL
);

ALTER TABLE pgcast.outbox ALTER COLUMN "position" ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME pgcast.outbox_position_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);

CREATE SEQUENCE pgcast.owner_ids
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;

CREATE VIEW pgcast.queue_bindings AS
 SELECT q.name AS queue,
    b.pattern
   FROM (pgcast.queues q
     JOIN pgcast.bindings b ON ((b.queue_id = q.id)));

COMMENT ON VIEW pgcast.queue_bindings IS 'The patterns that each queue is bound to.';

CREATE VIEW pgcast.queue_stats AS
 SELECT q.name AS queue,
    q.paused,
    m.ready,
    m.delayed,
    m.running,
    ( SELECT count(*) AS count
           FROM pgcast.shelved
          WHERE ((shelved.queue_id = q.id) AND (shelved.outcome = 'dead'::text))) AS dead,
    (statement_timestamp() - m.oldest) AS oldest_age,
    COALESCE(t.totals, '{}'::jsonb) AS totals
   FROM ((pgcast.queues q
     CROSS JOIN LATERAL ( SELECT count(*) FILTER (WHERE ((NOT unfinished.running) AND unfinished.due)) AS ready,
            count(*) FILTER (WHERE ((NOT unfinished.running) AND (NOT unfinished.due))) AS delayed,
            count(*) FILTER (WHERE unfinished.running) AS running,
            min(unfinished.run_at) FILTER (WHERE ((NOT unfinished.running) AND unfinished.due)) AS oldest
           FROM ( SELECT queued.run_at,
                    (queued.run_at <= statement_timestamp()) AS due,
                    ((queued.lease_ends_at > statement_timestamp()) IS TRUE) AS running
                   FROM pgcast.queued
                  WHERE ((queued.queue_id = q.id) AND ((queued.state = 'ready'::text) OR (queued.state = 'delayed'::text) OR (queued.state = 'blocked'::text)))) unfinished) m)
     LEFT JOIN ( SELECT sums.queue_id,
            jsonb_object_agg(sums.outcome, sums.count) AS totals
           FROM ( SELECT tallies.queue_id,
                    tallies.outcome,
                    sum(tallies.count) AS count
                   FROM pgcast.tallies
                  GROUP BY tallies.queue_id, tallies.outcome) sums
          GROUP BY sums.queue_id) t ON ((t.queue_id = q.id)));

COMMENT ON VIEW pgcast.queue_stats IS 'Each queue''s counts, and its totals since it was created.';

ALTER TABLE pgcast.queues ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME pgcast.queues_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);

CREATE TABLE pgcast.retention (
    pattern text NOT NULL COLLATE pg_catalog."C",
    regex text,
    keep interval NOT NULL,
    swept_through bigint DEFAULT 0 NOT NULL,
    CONSTRAINT retention_keep_check CHECK ((keep > '00:00:00'::interval))
);

CREATE VIEW pgcast.run_summaries AS
 SELECT runs.id,
    runs.workflow,
    runs.status,
    runs.key,
    runs.parent_id AS parent,
    runs.error,
    pgcast.iso(runs.created_at) AS "createdAt",
    pgcast.iso(runs.started_at) AS "startedAt",
    pgcast.iso(runs.finished_at) AS "finishedAt"
   FROM pgcast.runs;

CREATE TABLE pgcast.schedules (
    name text NOT NULL COLLATE pg_catalog."C",
    revision uuid NOT NULL,
    cron text,
    timezone text,
    at timestamp with time zone,
    missed text NOT NULL,
    action text NOT NULL,
    target text NOT NULL,
    data json NOT NULL,
    paused boolean DEFAULT false NOT NULL,
    next_at timestamp with time zone,
    last_at timestamp with time zone,
    last_error text,
    failed_at timestamp with time zone
);

CREATE VIEW pgcast.schedule_summaries AS
 SELECT schedules.name,
    schedules.cron,
    schedules.timezone,
    pgcast.iso(schedules.at) AS at,
    schedules.missed,
    schedules.action,
    schedules.target,
    schedules.data,
    schedules.paused,
    pgcast.iso(schedules.next_at) AS "nextAt",
    pgcast.iso(schedules.last_at) AS "lastAt",
    schedules.last_error AS "lastError"
   FROM pgcast.schedules;

CREATE TABLE pgcast.trimmed (
    topic text NOT NULL COLLATE pg_catalog."C",
    last_id bigint NOT NULL
);

CREATE TABLE pgcast.waits (
    run_id bigint NOT NULL,
    after_id bigint NOT NULL,
    until_id bigint,
    mark integer NOT NULL,
    caught_up boolean DEFAULT false NOT NULL,
    step text NOT NULL COLLATE pg_catalog."C",
    prefix text NOT NULL COLLATE pg_catalog."C",
    pattern text NOT NULL,
    regex text NOT NULL,
    filter jsonb
);

CREATE TABLE pgcast.waits_cursor (
    only_row boolean DEFAULT true NOT NULL,
    through bigint NOT NULL,
    CONSTRAINT waits_cursor_only_row_check CHECK (only_row)
);

CREATE UNLOGGED TABLE pgcast.watch (
    only_row boolean DEFAULT true NOT NULL,
    ends_at timestamp with time zone NOT NULL,
    CONSTRAINT watch_only_row_check CHECK (only_row)
);

ALTER TABLE ONLY pgcast.queued ATTACH PARTITION pgcast.queued_durable FOR VALUES IN (true);

ALTER TABLE ONLY pgcast.queued ATTACH PARTITION pgcast.queued_unlogged FOR VALUES IN (false);

INSERT INTO pgcast.batches VALUES (2, '2026-12-23 07:20:11.060167+00', NULL, 2, 0, 0, 0, 'pair', 'bulk');

INSERT INTO pgcast.bindings VALUES (1, 'orders.#', '^\.orders(?:\.[^.]+)*$', 'orders');

INSERT INTO pgcast.breaks VALUES ('1798010409703199/16402', 1000000000000000, 1798010411067568);

INSERT INTO pgcast.group_notes OVERRIDING SYSTEM VALUE VALUES (1, 1, 'g', 0);
INSERT INTO pgcast.group_notes OVERRIDING SYSTEM VALUE VALUES (2, 1, 'g', 0);

INSERT INTO pgcast.keys VALUES ('topic', 'orders.created', 'k', 1798010411069088, '2026-12-24 07:20:11.064304+00');

INSERT INTO pgcast.log VALUES (1798010411068207, 176, '$workflow.approval.1.run.queued', '{"id":1,"workflow":"approval","status":"queued","key":null,"parent":null,"error":null,"createdAt":"2026-12-23T07:20:09.995Z","startedAt":null,"finishedAt":null,"output":null}', '{}', NULL);
INSERT INTO pgcast.log VALUES (1798010411068208, 199, '$workflow.approval.1.run.running', '{"id":1,"workflow":"approval","status":"running","key":null,"parent":null,"error":null,"createdAt":"2026-12-23T07:20:09.995Z","startedAt":"2026-12-23T07:20:11.015Z","finishedAt":null,"output":null}', '{}', NULL);
INSERT INTO pgcast.log VALUES (1798010411068209, 234, '$workflow.approval.1.step.completed', '{"run":1,"name":"draft","kind":"step","status":"completed","group":"draft","total":null,"attempt":1,"after":null,"child":null,"error":null,"startedAt":"2026-12-23T07:20:11.020Z","finishedAt":"2026-12-23T07:20:11.020Z","wakeAt":null}', '{}', NULL);
INSERT INTO pgcast.log VALUES (1798010411068210, 219, '$workflow.approval.1.step.waiting', '{"run":1,"name":"approved","kind":"wait","status":"waiting","group":"approved","total":null,"attempt":1,"after":"draft","child":null,"error":null,"startedAt":"2026-12-23T07:20:11.026Z","finishedAt":null,"wakeAt":null}', '{}', NULL);
INSERT INTO pgcast.log VALUES (1798010411068211, 199, '$workflow.approval.1.run.waiting', '{"id":1,"workflow":"approval","status":"waiting","key":null,"parent":null,"error":null,"createdAt":"2026-12-23T07:20:09.995Z","startedAt":"2026-12-23T07:20:11.015Z","finishedAt":null,"output":null}', '{}', NULL);
INSERT INTO pgcast.log VALUES (1798010411069088, 41, 'orders.created', '{"id":9007199254740993123}', '{"by":"注文"}', NULL);
INSERT INTO pgcast.log VALUES (1798010411071776, 8, 'chat.café', '"a\nb"', '{}', '{user:42}');

INSERT INTO pgcast.migrations VALUES (1, '0001_event_log.sql', true, NULL, '2026-12-23 07:20:09.762746+00');
INSERT INTO pgcast.migrations VALUES (2, '0002_queues.sql', true, NULL, '2026-12-23 07:20:09.762746+00');
INSERT INTO pgcast.migrations VALUES (3, '0003_presence.sql', true, NULL, '2026-12-23 07:20:09.762746+00');
INSERT INTO pgcast.migrations VALUES (4, '0004_workflows.sql', true, '4b76445001e4d3c7', '2026-12-23 07:20:09.762746+00');

INSERT INTO pgcast.outbox OVERRIDING SYSTEM VALUE VALUES (8, 'chat.late', '"in the outbox"', '{}', NULL, NULL, 17, NULL);

INSERT INTO pgcast.queued_durable VALUES (3, 3, '2026-12-23 07:20:09.976591+00', '2026-12-23 07:20:09.976591+00', NULL, '2026-12-23 07:20:10.977759+00', 71872437595966, NULL, 1, 0, 1, true, false, false, 'ready', NULL, NULL, NULL, NULL, NULL, NULL, '"running"', '{}', NULL);
INSERT INTO pgcast.queued_durable VALUES (4, 4, '2026-12-23 07:20:09.97964+00', '2999-01-01 00:00:00+00', NULL, NULL, NULL, NULL, 1, 0, 0, true, false, false, 'delayed', NULL, NULL, NULL, NULL, NULL, NULL, '"delayed"', '{}', NULL);
INSERT INTO pgcast.queued_durable VALUES (5, 5, '2026-12-23 07:20:09.981501+00', '2026-12-23 07:20:09.981501+00', NULL, NULL, NULL, NULL, 1, 0, 0, true, false, false, 'blocked', NULL, NULL, NULL, 'g', NULL, NULL, '"first of its group"', '{}', NULL);
INSERT INTO pgcast.queued_durable VALUES (6, 6, '2026-12-23 07:20:09.982611+00', '2026-12-23 07:20:09.982611+00', NULL, NULL, NULL, NULL, 1, 9, 0, true, false, false, 'blocked', NULL, NULL, NULL, 'g', NULL, NULL, '"second of its group"', '{}', NULL);
INSERT INTO pgcast.queued_durable VALUES (7, 7, '2026-12-23 07:20:09.9828+00', '2026-12-23 07:20:09.9828+00', NULL, NULL, NULL, NULL, 1, 5, 0, true, false, false, 'ready', NULL, NULL, NULL, NULL, 'u', NULL, '"urgent"', '{"to":"ops"}', NULL);
INSERT INTO pgcast.queued_durable VALUES (9, 9, '2026-12-23 07:20:11.058926+00', '2026-12-23 07:20:11.058926+00', NULL, NULL, NULL, 2, 3, 0, 0, true, false, false, 'ready', NULL, NULL, NULL, NULL, NULL, NULL, '1', '{}', NULL);
INSERT INTO pgcast.queued_durable VALUES (10, 10, '2026-12-23 07:20:11.058926+00', '2026-12-23 07:20:11.058926+00', NULL, NULL, NULL, 2, 3, 0, 0, true, false, false, 'ready', NULL, NULL, NULL, NULL, NULL, NULL, '2', '{}', NULL);
INSERT INTO pgcast.queued_durable VALUES (11, 11, '2026-12-23 07:20:11.065427+00', '2026-12-23 07:20:11.065427+00', NULL, NULL, NULL, NULL, 1, 0, 0, true, false, false, 'ready', NULL, NULL, NULL, NULL, NULL, 'orders.created', '{"id":9007199254740993123}', '{"by":"注文"}', NULL);

INSERT INTO pgcast.queues OVERRIDING SYSTEM VALUE VALUES (1, 'mail', true, false, '00:00:45', 5, '00:00:05', '00:05:00', NULL, '864000:00:00', '864000:00:00', NULL, '2026-12-23 07:20:09.945647+00', '2026-12-23 07:20:09.943766+00');
INSERT INTO pgcast.queues OVERRIDING SYSTEM VALUE VALUES (2, 'pgcast:workflow:approval', true, false, '00:00:30', 10, '00:00:01', '00:05:00', NULL, '7 days', '30 days', NULL, '2026-12-23 07:20:09.985649+00', '2026-12-23 07:20:09.985456+00');
INSERT INTO pgcast.queues OVERRIDING SYSTEM VALUE VALUES (3, 'bulk', true, false, '00:00:30', 5, '00:00:05', '00:05:00', NULL, '7 days', '30 days', NULL, '2026-12-23 07:20:11.055995+00', '2026-12-23 07:20:11.055996+00');

INSERT INTO pgcast.retention VALUES ('', NULL, '864000:00:00', 0);
INSERT INTO pgcast.retention VALUES ('noise.#', '^\.noise(?:\.[^.]+)*$', '00:01:00', 0);

INSERT INTO pgcast.runs VALUES (1, 1, NULL, NULL, 0, '2026-12-23 07:20:09.995252+00', '2026-12-23 07:20:11.015375+00', NULL, NULL, NULL, NULL, '864000:00:00', 0, 'approval', 'waiting', NULL, NULL, '"input"', NULL, NULL);

INSERT INTO pgcast.schedules VALUES ('millennium', '409ed603-cb3b-4573-8de7-ad4b944f0db2', NULL, NULL, '2999-01-01 00:00:00+00', 'once', 'send', 'mail', 'null', false, '2999-01-01 00:00:00+00', NULL, NULL, NULL);

INSERT INTO pgcast.shelved VALUES (1, '2026-12-23 07:20:09.952104+00', '2026-12-23 07:20:09.96841+00', 1, 0, 1, 'dead', NULL, NULL, NULL, NULL, NULL, '"dead"', '{}', 'mailbox full');
INSERT INTO pgcast.shelved VALUES (2, '2026-12-23 07:20:09.971497+00', '2026-12-23 07:20:09.975204+00', 1, 0, 1, 'archived', NULL, NULL, NULL, NULL, NULL, '"archived"', '{}', NULL);

INSERT INTO pgcast.steps VALUES (1, NULL, '2026-12-23 07:20:11.020298+00', '2026-12-23 07:20:11.020937+00', NULL, 1, 1, 0, NULL, 'draft', 'step', 'completed', 'draft', NULL, '"stored draft"', NULL);
INSERT INTO pgcast.steps VALUES (1, NULL, '2026-12-23 07:20:11.026611+00', NULL, NULL, NULL, 1, 0, NULL, 'approved', 'wait', 'waiting', 'approved', 'draft', NULL, NULL);

INSERT INTO pgcast.tallies VALUES (1, 1, 'sent');
INSERT INTO pgcast.tallies VALUES (1, 1, 'failed');
INSERT INTO pgcast.tallies VALUES (1, 1, 'dead');
INSERT INTO pgcast.tallies VALUES (1, 1, 'sent');
INSERT INTO pgcast.tallies VALUES (1, 1, 'archived');
INSERT INTO pgcast.tallies VALUES (1, 1, 'sent');
INSERT INTO pgcast.tallies VALUES (1, 1, 'sent');
INSERT INTO pgcast.tallies VALUES (1, 1, 'sent');
INSERT INTO pgcast.tallies VALUES (1, 1, 'sent');
INSERT INTO pgcast.tallies VALUES (1, 1, 'sent');
INSERT INTO pgcast.tallies VALUES (2, 1, 'sent');
INSERT INTO pgcast.tallies VALUES (2, 1, 'acked');
INSERT INTO pgcast.tallies VALUES (3, 2, 'sent');
INSERT INTO pgcast.tallies VALUES (1, 1, 'sent');

INSERT INTO pgcast.waits VALUES (1, 0, NULL, 0, false, 'approved', 'approved', 'approved', '^\.approved$', NULL);

INSERT INTO pgcast.waits_cursor VALUES (true, 0);

INSERT INTO pgcast.workflows VALUES ('approval', NULL, '864000:00:00');

SELECT pg_catalog.setval('pgcast.endings_id_seq', 1, false);

SELECT pg_catalog.setval('pgcast.group_notes_id_seq', 2, true);

SELECT pg_catalog.setval('pgcast.last_id', 1798010411071776, true);

SELECT pg_catalog.setval('pgcast.message_ids', 11, true);

SELECT pg_catalog.setval('pgcast.outbox_position_seq', 8, true);

SELECT pg_catalog.setval('pgcast.owner_ids', 2, true);

SELECT pg_catalog.setval('pgcast.queues_id_seq', 3, true);

ALTER TABLE ONLY pgcast.attendance
    ADD CONSTRAINT attendance_pkey PRIMARY KEY (topic, member, host_id);

ALTER TABLE ONLY pgcast.batches
    ADD CONSTRAINT batches_pkey PRIMARY KEY (id);

ALTER TABLE ONLY pgcast.bindings
    ADD CONSTRAINT bindings_pkey PRIMARY KEY (queue_id, pattern);

ALTER TABLE ONLY pgcast.breaks
    ADD CONSTRAINT breaks_pkey PRIMARY KEY (server);

ALTER TABLE ONLY pgcast.breaks
    ADD CONSTRAINT breaks_until_id_key UNIQUE (until_id);

ALTER TABLE ONLY pgcast.dropped_queues
    ADD CONSTRAINT dropped_queues_pkey PRIMARY KEY (id);

ALTER TABLE ONLY pgcast.endings
    ADD CONSTRAINT endings_pkey PRIMARY KEY (id);

ALTER TABLE ONLY pgcast.gateways
    ADD CONSTRAINT gateways_pkey PRIMARY KEY (id);

ALTER TABLE ONLY pgcast.group_notes
    ADD CONSTRAINT group_notes_pkey PRIMARY KEY (queue_id, id);

ALTER TABLE ONLY pgcast.hosts
    ADD CONSTRAINT hosts_pkey PRIMARY KEY (id);

ALTER TABLE ONLY pgcast.keys
    ADD CONSTRAINT keys_pkey PRIMARY KEY (kind, scope, key);

ALTER TABLE ONLY pgcast.log
    ADD CONSTRAINT log_pkey PRIMARY KEY (id);

ALTER TABLE ONLY pgcast.members
    ADD CONSTRAINT members_pkey PRIMARY KEY (topic, member);

ALTER TABLE ONLY pgcast.migrations
    ADD CONSTRAINT migrations_pkey PRIMARY KEY (version);

ALTER TABLE ONLY pgcast.outbox
    ADD CONSTRAINT outbox_pkey PRIMARY KEY ("position");

ALTER TABLE ONLY pgcast.queued
    ADD CONSTRAINT queued_pkey PRIMARY KEY (id, durable);

ALTER TABLE ONLY pgcast.queued_durable
    ADD CONSTRAINT queued_durable_pkey PRIMARY KEY (id, durable);

ALTER TABLE ONLY pgcast.queued_unlogged
    ADD CONSTRAINT queued_unlogged_pkey PRIMARY KEY (id, durable);

ALTER TABLE ONLY pgcast.queues
    ADD CONSTRAINT queues_name_key UNIQUE (name);

ALTER TABLE ONLY pgcast.queues
    ADD CONSTRAINT queues_pkey PRIMARY KEY (id);

ALTER TABLE ONLY pgcast.retention
    ADD CONSTRAINT retention_pkey PRIMARY KEY (pattern);

ALTER TABLE ONLY pgcast.runs
    ADD CONSTRAINT runs_pkey PRIMARY KEY (id);

ALTER TABLE ONLY pgcast.schedules
    ADD CONSTRAINT schedules_pkey PRIMARY KEY (name);

ALTER TABLE ONLY pgcast.shelved
    ADD CONSTRAINT shelved_pkey PRIMARY KEY (id);

ALTER TABLE ONLY pgcast.steps
    ADD CONSTRAINT steps_pkey PRIMARY KEY (run_id, name);

ALTER TABLE ONLY pgcast.trimmed
    ADD CONSTRAINT trimmed_pkey PRIMARY KEY (topic);

ALTER TABLE ONLY pgcast.waits_cursor
    ADD CONSTRAINT waits_cursor_pkey PRIMARY KEY (only_row);

ALTER TABLE ONLY pgcast.waits
    ADD CONSTRAINT waits_pkey PRIMARY KEY (run_id, step);

ALTER TABLE ONLY pgcast.watch
    ADD CONSTRAINT watch_pkey PRIMARY KEY (only_row);

ALTER TABLE ONLY pgcast.workflows
    ADD CONSTRAINT workflows_pkey PRIMARY KEY (name);

CREATE INDEX attendance_by_host ON pgcast.attendance USING btree (host_id);

CREATE INDEX batches_by_age ON pgcast.batches USING btree (finished_at) WHERE (finished_at IS NOT NULL);

CREATE INDEX bindings_by_anchor ON pgcast.bindings USING btree (anchor);

CREATE INDEX endings_by_owner ON pgcast.endings USING btree (owner_id);

CREATE INDEX keys_by_expiry ON pgcast.keys USING btree (expires_at);

CREATE INDEX log_by_topic ON pgcast.log USING btree (topic, id);

CREATE INDEX members_leaving ON pgcast.members USING btree (leaves_at) WHERE (leaves_at IS NOT NULL);

CREATE INDEX queued_blocked ON ONLY pgcast.queued USING btree (queue_id, group_key, id) WHERE (state = 'blocked'::text);

CREATE INDEX queued_counted ON ONLY pgcast.queued USING btree (queue_id) WHERE counted;

CREATE INDEX queued_delayed ON ONLY pgcast.queued USING btree (queue_id, run_at) WHERE (state = 'delayed'::text);

CREATE INDEX queued_expiring ON ONLY pgcast.queued USING btree (expires_at) WHERE (expires_at IS NOT NULL);

CREATE INDEX queued_durable_expires_at_idx ON pgcast.queued_durable USING btree (expires_at) WHERE (expires_at IS NOT NULL);

CREATE UNIQUE INDEX queued_heads ON ONLY pgcast.queued USING btree (queue_id, group_key, durable) WHERE ((group_key IS NOT NULL) AND (state <> 'blocked'::text));

CREATE UNIQUE INDEX queued_durable_queue_id_group_key_durable_idx ON pgcast.queued_durable USING btree (queue_id, group_key, durable) WHERE ((group_key IS NOT NULL) AND (state <> 'blocked'::text));

CREATE INDEX queued_durable_queue_id_group_key_id_idx ON pgcast.queued_durable USING btree (queue_id, group_key, id) WHERE (state = 'blocked'::text);

CREATE INDEX queued_durable_queue_id_idx ON pgcast.queued_durable USING btree (queue_id) WHERE counted;

CREATE INDEX queued_ready ON ONLY pgcast.queued USING btree (queue_id, priority DESC, turn) WHERE (state = 'ready'::text);

CREATE INDEX queued_durable_queue_id_priority_turn_idx ON pgcast.queued_durable USING btree (queue_id, priority DESC, turn) WHERE (state = 'ready'::text);

CREATE INDEX queued_durable_queue_id_run_at_idx ON pgcast.queued_durable USING btree (queue_id, run_at) WHERE (state = 'delayed'::text);

CREATE UNIQUE INDEX queued_unique ON ONLY pgcast.queued USING btree (queue_id, unique_key, durable) WHERE (unique_key IS NOT NULL);

CREATE UNIQUE INDEX queued_durable_queue_id_unique_key_durable_idx ON pgcast.queued_durable USING btree (queue_id, unique_key, durable) WHERE (unique_key IS NOT NULL);

CREATE INDEX queued_unlogged_expires_at_idx ON pgcast.queued_unlogged USING btree (expires_at) WHERE (expires_at IS NOT NULL);

CREATE UNIQUE INDEX queued_unlogged_queue_id_group_key_durable_idx ON pgcast.queued_unlogged USING btree (queue_id, group_key, durable) WHERE ((group_key IS NOT NULL) AND (state <> 'blocked'::text));

CREATE INDEX queued_unlogged_queue_id_group_key_id_idx ON pgcast.queued_unlogged USING btree (queue_id, group_key, id) WHERE (state = 'blocked'::text);

CREATE INDEX queued_unlogged_queue_id_idx ON pgcast.queued_unlogged USING btree (queue_id) WHERE counted;

CREATE INDEX queued_unlogged_queue_id_priority_turn_idx ON pgcast.queued_unlogged USING btree (queue_id, priority DESC, turn) WHERE (state = 'ready'::text);

CREATE INDEX queued_unlogged_queue_id_run_at_idx ON pgcast.queued_unlogged USING btree (queue_id, run_at) WHERE (state = 'delayed'::text);

CREATE UNIQUE INDEX queued_unlogged_queue_id_unique_key_durable_idx ON pgcast.queued_unlogged USING btree (queue_id, unique_key, durable) WHERE (unique_key IS NOT NULL);

CREATE INDEX runs_by_deadline ON pgcast.runs USING btree (deadline) WHERE (deadline IS NOT NULL);

CREATE INDEX runs_by_expiry ON pgcast.runs USING btree (expires_at) WHERE (expires_at IS NOT NULL);

CREATE INDEX runs_by_parent ON pgcast.runs USING btree (parent_id, id) WHERE (parent_id IS NOT NULL);

CREATE INDEX runs_by_root ON pgcast.runs USING btree (root_id) WHERE (parent_id IS NOT NULL);

CREATE INDEX runs_by_workflow ON pgcast.runs USING btree (workflow, id);

CREATE INDEX schedules_by_tick ON pgcast.schedules USING btree (next_at) WHERE (NOT paused);

CREATE INDEX schedules_spent ON pgcast.schedules USING btree (at) WHERE (next_at IS NULL);

CREATE INDEX shelved_by_age ON pgcast.shelved USING btree (queue_id, outcome, finished_at);

CREATE INDEX steps_open ON pgcast.steps USING btree (run_id) WHERE (turn IS NULL);

CREATE INDEX trimmed_by_id ON pgcast.trimmed USING btree (last_id);

CREATE INDEX waits_behind ON pgcast.waits USING btree (run_id) WHERE (NOT caught_up);

CREATE INDEX waits_by_prefix ON pgcast.waits USING btree (prefix, mark);

ALTER INDEX pgcast.queued_expiring ATTACH PARTITION pgcast.queued_durable_expires_at_idx;

ALTER INDEX pgcast.queued_pkey ATTACH PARTITION pgcast.queued_durable_pkey;

ALTER INDEX pgcast.queued_heads ATTACH PARTITION pgcast.queued_durable_queue_id_group_key_durable_idx;

ALTER INDEX pgcast.queued_blocked ATTACH PARTITION pgcast.queued_durable_queue_id_group_key_id_idx;

ALTER INDEX pgcast.queued_counted ATTACH PARTITION pgcast.queued_durable_queue_id_idx;

ALTER INDEX pgcast.queued_ready ATTACH PARTITION pgcast.queued_durable_queue_id_priority_turn_idx;

ALTER INDEX pgcast.queued_delayed ATTACH PARTITION pgcast.queued_durable_queue_id_run_at_idx;

ALTER INDEX pgcast.queued_unique ATTACH PARTITION pgcast.queued_durable_queue_id_unique_key_durable_idx;

ALTER INDEX pgcast.queued_expiring ATTACH PARTITION pgcast.queued_unlogged_expires_at_idx;

ALTER INDEX pgcast.queued_pkey ATTACH PARTITION pgcast.queued_unlogged_pkey;

ALTER INDEX pgcast.queued_heads ATTACH PARTITION pgcast.queued_unlogged_queue_id_group_key_durable_idx;

ALTER INDEX pgcast.queued_blocked ATTACH PARTITION pgcast.queued_unlogged_queue_id_group_key_id_idx;

ALTER INDEX pgcast.queued_counted ATTACH PARTITION pgcast.queued_unlogged_queue_id_idx;

ALTER INDEX pgcast.queued_ready ATTACH PARTITION pgcast.queued_unlogged_queue_id_priority_turn_idx;

ALTER INDEX pgcast.queued_delayed ATTACH PARTITION pgcast.queued_unlogged_queue_id_run_at_idx;

ALTER INDEX pgcast.queued_unique ATTACH PARTITION pgcast.queued_unlogged_queue_id_unique_key_durable_idx;

CREATE TRIGGER publish_changed AFTER UPDATE ON pgcast.runs FOR EACH ROW WHEN ((old.status <> new.status)) EXECUTE FUNCTION pgcast.publish_run();

CREATE TRIGGER publish_changed AFTER UPDATE ON pgcast.steps FOR EACH ROW WHEN (((old.status <> new.status) OR (old.attempt <> new.attempt))) EXECUTE FUNCTION pgcast.publish_steps();

CREATE TRIGGER publish_new AFTER INSERT ON pgcast.runs FOR EACH ROW EXECUTE FUNCTION pgcast.publish_run();

CREATE TRIGGER publish_new AFTER INSERT ON pgcast.steps REFERENCING NEW TABLE AS added FOR EACH STATEMENT EXECUTE FUNCTION pgcast.publish_steps();

CREATE CONSTRAINT TRIGGER ring_if_asleep AFTER INSERT ON pgcast.outbox DEFERRABLE INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION pgcast.ring_if_asleep();

ALTER TABLE ONLY pgcast.bindings
    ADD CONSTRAINT bindings_queue_id_fkey FOREIGN KEY (queue_id) REFERENCES pgcast.queues(id) ON DELETE CASCADE;

