-- Starting, waking and ending runs.
--
-- Each workflow has a queue, and each message in it names a run. The message in runs.message_id is the run's own: its
-- lease is the right to advance the run. Any other is a nudge, which becomes the run's own if the run is waiting and is
-- dropped if not. So whoever ends a wait only sends a message, and never needs the run's lock.

create or replace function pgcast.workflow_queue(workflow text) returns pgcast.queues
language plpgsql as $$
declare
  queue constant text := 'pgcast:workflow:' || workflow;
begin
  if not exists (select from pgcast.queues where name = queue) then
    perform pgcast.create_queue(queue, max_attempts => 10, backoff_min => '1 second');
  end if;
  return pgcast.find_queue(queue);
end $$;

-- For the library: a worker's definition replaces the stored one.
create or replace function pgcast.declare_workflow(workflow text, run_timeout interval, keep interval) returns void
language plpgsql set search_path = pg_catalog, pg_temp as $$
begin
  perform pgcast.commit_durably(), pgcast.workflow_queue(workflow);
  insert into pgcast.workflows values (workflow, run_timeout, keep)
  on conflict (name) do update set timeout = run_timeout, retention = keep;
end $$;

create or replace function pgcast.find_workflow(workflow text) returns pgcast.workflows
language plpgsql stable as $$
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

-- Sends a message that names the run, and returns its id.
create or replace function pgcast.summon(run bigint, workflow text, due timestamptz default null) returns bigint
language plpgsql as $$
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

-- Removes a run's own message, unless a worker has it. That worker will find that it is the run's no more.
create or replace function pgcast.dismiss(r pgcast.runs) returns void
language plpgsql as $$
begin
  perform pgcast.finish(q, pgcast.lock_waiting(q, array[r.message_id]), 'acked')
  from pgcast.queues q
  where q.name = 'pgcast:workflow:' || r.workflow and r.message_id is not null;
end $$;

create or replace function pgcast.open_run(
  draft pgcast.run_draft, parent pgcast.runs default null, step text default null, out duplicate boolean, out id bigint
)
language plpgsql as $$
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

-- For the library: starts a JSON array of drafts. With `merged`, the transaction is the library's own.
create or replace function pgcast.start_runs(drafts json, merged boolean) returns json
language plpgsql security definer set search_path = pg_catalog, pg_temp set enable_seqscan = off set jit = off as $$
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

create or replace function pgcast.run_error(code text, message text) returns json
language sql stable
return json_build_object('name', 'PgcastError', 'message', message, 'code', code);

-- Gives a waiting step its outcome, and returns whether it was still waiting.
create or replace function pgcast.settle_step(run bigint, step_name text, value json, failure json, moment timestamptz default null)
returns boolean
language plpgsql as $$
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

create or replace function pgcast.nudge(run bigint) returns void
language plpgsql as $$
begin
  perform pgcast.summon(id, workflow) from pgcast.runs where id = run;
end $$;

-- Ends a locked run, and with it all that it left open.
create or replace function pgcast.end_run(r pgcast.runs, outcome text, value json, failure json, tell_parent boolean default true)
returns void
language plpgsql as $$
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

create or replace function pgcast.time_out(r pgcast.runs) returns void
language sql
return pgcast.end_run(r, 'failed', null, pgcast.run_error('timeout', format(
  'The run went past its timeout of %s s.', trim_scale(extract(epoch from r.timeout)))));
