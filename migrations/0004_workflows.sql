-- Workflows, schedules and batches. Runs move on queue messages; these tables hold only what has happened.

-- "This many messages of this owner have ended." Finishers only add notes, so they never wait for each other.
create table pgcast.endings (
  id bigint generated always as identity primary key,
  owner_id bigint not null,
  count integer not null,
  outcome text collate "C" not null
) with (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 1000, vacuum_truncate = false);

-- Serves the progress of one batch.
create index endings_by_owner on pgcast.endings (owner_id);

-- Gives the ids of runs and of batches, so that an owner is one or the other.
create sequence pgcast.owner_ids;

-- What a run starts with when its starter has only the workflow's name.
create table pgcast.workflows (
  name text collate "C" primary key,
  timeout interval,
  retention interval not null
);

-- A run's row is its lock: whoever records a step or changes the status holds it. Parents are locked before children.
create table pgcast.runs (
  id bigint primary key,
  root_id bigint not null,
  parent_id bigint,
  -- The one message whose holder may advance the run. Null while the run waits with no timer, and once it has finished.
  message_id bigint,
  -- The end of the log when the run was started. Waits look from here.
  cursor bigint not null,
  created_at timestamptz not null,
  started_at timestamptz,
  finished_at timestamptz,
  deadline timestamptz,
  -- On a finished root: when it is deleted, with all its descendants.
  expires_at timestamptz,
  timeout interval,
  retention interval not null,
  -- The highest `turn` among its steps when a worker last took it.
  resumed_at_turn integer not null default 0,
  workflow text collate "C" not null,
  status text collate "C" not null,
  parent_step text collate "C",
  key text,
  input json not null,
  output json,
  error json
) with (fillfactor = 70, autovacuum_vacuum_scale_factor = 0.05);

-- Serves listing and statistics.
create index runs_by_workflow on pgcast.runs (workflow, id);
-- These two serve the walk down a tree of runs, and its removal.
create index runs_by_parent on pgcast.runs (parent_id, id) where parent_id is not null;
create index runs_by_root on pgcast.runs (root_id) where parent_id is not null;
-- These two serve timeouts and retention.
create index runs_by_deadline on pgcast.runs (deadline) where deadline is not null;
create index runs_by_expiry on pgcast.runs (expires_at) where expires_at is not null;

create table pgcast.steps (
  run_id bigint not null,
  child_id bigint,
  started_at timestamptz not null,
  finished_at timestamptz,
  -- When a sleep ends, a wait times out or a retry is due.
  wake_at timestamptz,
  -- The place of its outcome among those handed to the workflow's function, which a replay repeats. Null until then.
  turn integer,
  attempt integer not null,
  -- Failed attempts, those before a retry of the run included.
  failures integer not null,
  -- On an item of a map: how many items there are.
  total integer,
  name text collate "C" not null,
  kind text collate "C" not null,
  status text collate "C" not null,
  -- What statistics count it under.
  label text collate "C" not null,
  -- The step whose outcome let this one start.
  after text collate "C",
  -- Null for undefined.
  result json,
  error json,
  primary key (run_id, name)
) with (autovacuum_vacuum_scale_factor = 0.05);

-- Finds a run's open steps however many it has finished.
create index steps_open on pgcast.steps (run_id) where turn is null;

-- The steps that wait for an event.
create table pgcast.waits (
  run_id bigint,
  -- No event up to this id matches. If `caught_up`, none up to pgcast.waits_cursor does either.
  after_id bigint not null,
  -- The timeout, as an event id.
  until_id bigint,
  -- One of pgcast.marks(filter). Only data that has this mark can match.
  mark integer not null,
  caught_up boolean not null default false,
  step text collate "C",
  -- The pattern's words before its first wildcard.
  prefix text collate "C" not null,
  pattern text not null,
  regex text not null,
  filter jsonb,
  primary key (run_id, step)
);

-- Lets an event find its waits without looking at the others.
create index waits_by_prefix on pgcast.waits (prefix, mark);
create index waits_behind on pgcast.waits (run_id) where not caught_up;

-- How far the log has been matched against the waits. Its one row is also the lock on doing so.
create table pgcast.waits_cursor (
  only_row boolean primary key default true check (only_row),
  through bigint not null
);

insert into pgcast.waits_cursor (through) values (0);

create table pgcast.schedules (
  name text collate "C" primary key,
  -- Changes with every write. A process fires a tick only if the row is still as it read it.
  revision uuid not null,
  cron text,
  timezone text,
  at timestamptz,
  missed text not null,
  -- publish, send or start, and its topic, queue or workflow.
  action text not null,
  target text not null,
  data json not null,
  paused boolean not null default false,
  -- Null once there is no further tick.
  next_at timestamptz,
  last_at timestamptz,
  -- Why the tick at `next_at` could not fire, and when that was.
  last_error text,
  failed_at timestamptz
);

-- These two serve firing, and the removal of one-off schedules that have fired.
create index schedules_by_tick on pgcast.schedules (next_at) where not paused;
create index schedules_spent on pgcast.schedules (at) where next_at is null;

-- The counts leave out what is still in pgcast.endings.
create table pgcast.batches (
  id bigint primary key,
  created_at timestamptz not null,
  finished_at timestamptz,
  total integer not null,
  succeeded integer not null default 0,
  dead integer not null default 0,
  cancelled integer not null default 0,
  name text collate "C" not null,
  queue text collate "C" not null
) with (fillfactor = 70);

-- Serves retention.
create index batches_by_age on pgcast.batches (finished_at) where finished_at is not null;

-- A run on its way in, already checked. `retention` is set when the starter has the workflow's definition.
create type pgcast.run_draft as (
  workflow text,
  input text,
  key text,
  timeout interval,
  default_timeout interval,
  retention interval
);

-- A change of a step, from the worker that holds `receipt`.
create type pgcast.step_draft as (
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
  -- How long ago the step began.
  elapsed interval,
  wake_in interval,
  result text,
  error json,
  -- For a wait: {pattern, prefix, filter, after_id, from_now}. For a child: a run_draft.
  awaits json
);
