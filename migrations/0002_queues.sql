-- Queues, their bindings and their messages. Users read them through the views in functions/.
-- Only bindings have a foreign key: one from a message would make every send lock its queue's row.

create table pgcast.queues (
  id integer generated always as identity primary key,
  name text collate "C" not null unique,
  durable boolean not null,
  paused boolean not null,
  lease interval not null,
  max_attempts integer not null,
  backoff_min interval not null,
  backoff_max interval not null,
  -- How many messages may run at once across all readers.
  concurrency integer,
  archive_retention interval not null,
  dead_retention interval not null,
  -- The queue drops itself once it has gone unread for this long.
  drop_after interval,
  -- Kept up only where `drop_after` or `concurrency` is set.
  read_at timestamptz not null,
  created_at timestamptz not null
) with (fillfactor = 50);

-- Dropped queues whose messages maintenance still looks for: a send that began before the drop may commit after it.
create table pgcast.dropped_queues (
  id integer primary key,
  dropped_at timestamptz not null default clock_timestamp()
);

create table pgcast.bindings (
  queue_id integer references pgcast.queues on delete cascade,
  pattern text collate "C",
  regex text not null,
  -- The pattern's rarest literal word, or '' if it has none. Only a topic that has this word can match.
  anchor text collate "C" not null,
  primary key (queue_id, pattern)
);

-- Serves routing: a publish looks only at the bindings anchored on one of its words.
create index bindings_by_anchor on pgcast.bindings (anchor);

-- Gives message ids, and places in line.
create sequence pgcast.message_ids;

-- Every unfinished message.
create table pgcast.queued (
  id bigint not null,
  -- The place in line among equal priorities: the id, or later for a group that has just had its turn.
  turn bigint not null,
  sent_at timestamptz not null,
  run_at timestamptz not null,
  expires_at timestamptz,
  -- No index holds the lease, so taking or renewing one is a HOT update that touches no index.
  lease_ends_at timestamptz,
  lease_token bigint,
  -- The batch or the run that is told when this message leaves its queue.
  owner_id bigint,
  queue_id integer not null,
  priority integer not null default 0,
  attempt integer not null default 0,
  durable boolean not null,
  -- Leased under the queue's concurrency limit.
  counted boolean not null default false,
  unique_while_waiting boolean not null default false,
  -- ready: claimable, or leased. delayed: `run_at` is ahead. blocked: not yet at the head of its group.
  state text collate "C" not null,
  -- These three override the queue's.
  max_attempts integer,
  backoff_min interval,
  backoff_max interval,
  group_key text collate "C",
  unique_key text collate "C",
  topic text collate "C",
  data json not null,
  headers json not null,
  last_error text,
  primary key (id, durable)
) partition by list (durable);

-- Half of each page stays free for the leased versions of its rows.
create table pgcast.queued_durable partition of pgcast.queued for values in (true) with (
  fillfactor = 50, vacuum_truncate = false,
  autovacuum_vacuum_scale_factor = 0.02, autovacuum_vacuum_threshold = 1000, autovacuum_vacuum_cost_delay = 0
);

create unlogged table pgcast.queued_unlogged partition of pgcast.queued for values in (false) with (
  fillfactor = 50, vacuum_truncate = false,
  autovacuum_vacuum_scale_factor = 0.02, autovacuum_vacuum_threshold = 1000, autovacuum_vacuum_cost_delay = 0
);

-- One index for each state, so that a claim never steps over delayed or blocked messages.
create index queued_ready on pgcast.queued (queue_id, priority desc, turn) where state = 'ready';
create index queued_delayed on pgcast.queued (queue_id, run_at) where state = 'delayed';
create index queued_blocked on pgcast.queued (queue_id, group_key, id) where state = 'blocked';
-- Guarantees that a group has one head, at every isolation level.
create unique index queued_heads on pgcast.queued (queue_id, group_key, durable)
  where group_key is not null and state <> 'blocked';
-- Enforces the `unique` option.
create unique index queued_unique on pgcast.queued (queue_id, unique_key, durable) where unique_key is not null;
-- Serves the removal of messages whose time to live is over.
create index queued_expiring on pgcast.queued (expires_at) where expires_at is not null;
-- Serves the count of running messages under a concurrency limit.
create index queued_counted on pgcast.queued (queue_id) where counted;

-- "This group may need a new head." Senders and finishers only add notes, so they never wait for each other.
create table pgcast.group_notes (
  id bigint generated always as identity,
  queue_id integer not null,
  group_key text collate "C" not null,
  -- The earliest place in line for the next head.
  turn bigint not null,
  primary key (queue_id, id)
) with (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 1000, vacuum_truncate = false);

-- Finished messages that are kept: the archive and the dead letters.
create table pgcast.shelved (
  id bigint primary key,
  sent_at timestamptz not null,
  finished_at timestamptz not null,
  queue_id integer not null,
  priority integer not null,
  attempt integer not null,
  outcome text collate "C" not null check (outcome in ('archived', 'dead')),
  max_attempts integer,
  backoff_min interval,
  backoff_max interval,
  group_key text collate "C",
  topic text collate "C",
  data json not null,
  headers json not null,
  last_error text
) with (autovacuum_vacuum_scale_factor = 0.05, vacuum_truncate = false);

-- Serves counts and retention.
create index shelved_by_age on pgcast.shelved (queue_id, outcome, finished_at);

-- A queue's totals are the sums of these rows. Writers add a row each and never contend; maintenance folds them.
create table pgcast.tallies (
  queue_id integer not null,
  count bigint not null,
  -- sent, acked, failed, archived, dead, expired or cancelled
  outcome text collate "C" not null
) with (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 1000, vacuum_truncate = false);

-- Where a publication covers all tables, Postgres refuses to delete from one that has no identity.
alter table pgcast.tallies replica identity full;

-- Holds one row until a crash or a failover empties it, along with the queues that are not durable.
create unlogged table pgcast.canary ();

-- A message on its way in, already checked.
create type pgcast.message_draft as (
  data text,
  headers text,
  delay interval,
  run_at timestamptz,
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

-- A leased message, with its JSON as it was sent.
create type pgcast.claimed as (
  id bigint,
  queue text,
  receipt text,
  topic text,
  data json,
  headers json,
  attempt integer,
  sent_at timestamptz,
  lease_ends_at timestamptz,
  -- On its last attempt after a reader died with it. It may be what kills them, or only have been beside that message.
  suspect boolean,
  -- Its end may let another message run: it is in a group, or under a concurrency limit.
  blocking boolean,
  -- Its queue and the end of its lease are those of the row before.
  ditto boolean
);

-- The same for SQL callers, whose operators want jsonb.
create type pgcast.message as (
  id bigint,
  queue text,
  receipt text,
  topic text,
  data jsonb,
  headers jsonb,
  attempt integer,
  sent_at timestamptz,
  lease_ends_at timestamptz
);
comment on type pgcast.message is 'A leased message, as read, read_many and pop return it.';
