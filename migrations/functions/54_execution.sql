-- What a worker does with a run. Each function locks the run and only then checks the lease. A worker that takes the
-- lease over locks the run before it reads the steps, so it sees all that its predecessor will ever record.

-- Has a row if `receipt` is a live lease on the message.
create or replace function pgcast.lease_held(message bigint, receipt text) returns setof boolean
language sql stable as $$
  select true from pgcast.queued
  where id = message and durable and id::text || '-' || lease_token::text = receipt and lease_ends_at > statement_timestamp()
$$;

-- Locks a run, and returns it if `receipt` is the lease on its own message.
create or replace function pgcast.lock_run(run bigint, receipt text) returns pgcast.runs
language plpgsql as $$
declare
  r pgcast.runs;
begin
  perform pgcast.commit_durably();
  select * into r from pgcast.runs where id = run for no key update;
  return case when exists (select from pgcast.lease_held(r.message_id, receipt)) then r end;
end $$;

-- What a replay needs of a step. The result stays text, so that it is parsed just as the first run parsed it.
create or replace function pgcast.replay_of(s pgcast.steps) returns json
language sql stable
return json_build_object(
  'name', s.name, 'kind', s.kind, 'status', s.status, 'turn', s.turn, 'attempt', s.attempt, 'failures', s.failures,
  'result', s.result::text, 'error', s.error
);

-- For the library: takes up the run that a message names. Answers {input, key, steps}, "stale" if the message has
-- nothing to do, or "lost".
create or replace function pgcast.begin_run(run bigint, wanted text, receipt text) returns json
language plpgsql set search_path = pg_catalog, pg_temp set enable_seqscan = off set jit = off as $$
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

-- Starts the child run of a step, and returns its id, or null if its workflow is not known.
create or replace function pgcast.open_child(run bigint, step text, draft json) returns bigint
language plpgsql as $$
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

-- For the library: stores a JSON array of step drafts. Answers each with its run's status, or with null if nothing was
-- stored: the lease is lost, or the step is not as the worker believes. With `merged`, the transaction is the library's.
create or replace function pgcast.record_steps(drafts json, merged boolean) returns json
language plpgsql
set search_path = pg_catalog, pg_temp set enable_seqscan = off set enable_bitmapscan = off set jit = off
set plan_cache_mode = force_generic_plan as $$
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

-- For the library: looks at the steps that a worker is parked on. Answers {steps, dueIn, suspended}, where `steps` are
-- those that have an outcome, in turns after `last_turn`, or whose retry is due. If there are none and the worker is
-- `idle`, the run lets its message go and waits. Answers null if the worker should leave the run.
create or replace function pgcast.poll_run(run bigint, receipt text, parked text[], last_turn integer, idle boolean) returns json
language plpgsql set search_path = pg_catalog, pg_temp set enable_seqscan = off set jit = off as $$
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

-- For the library: stores what the workflow's function returned or threw. False if the lease is lost.
create or replace function pgcast.finish_run(run bigint, receipt text, value json, failure json) returns boolean
language plpgsql set search_path = pg_catalog, pg_temp set enable_seqscan = off set jit = off as $$
declare
  r pgcast.runs := pgcast.lock_run(run, receipt);
begin
  if r.id is not null then
    perform pgcast.end_run(r, case when failure is null then 'completed' else 'failed' end, value, failure);
  end if;
  return r.id is not null;
end $$;

-- For the library: of the runs that a process is advancing, each under a message, what has happened from outside.
-- Maps a message's id to "ended", "paused", or "settled" for a step that has an outcome.
create or replace function pgcast.news_of_runs(run_ids bigint[], message_ids bigint[]) returns json
language sql stable set search_path = pg_catalog, pg_temp set enable_seqscan = off set jit = off
return (
  select coalesce(json_object_agg(message, news), '{}')
  from unnest(run_ids, message_ids) as held (run, message), lateral (
    select case
      when message_id is distinct from message then 'ended'
      when status = 'paused' then 'paused'
      when exists (select from pgcast.steps where run_id = run and turn is null and finished_at is not null) then 'settled'
    end as news
    from pgcast.runs
    where id = run
  ) as r
  where news is not null
);
