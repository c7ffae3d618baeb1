-- The event log, and the outbox that feeds it. docs/architecture.md follows one event through them.

-- Events published inside an application's transaction, until the sequencer gives them ids.
create table pgcast.outbox (
  -- Publish order. Positions are taken before commit, so they are never a cursor.
  position bigint generated always as identity primary key,
  -- Null on a row that only carries `wake`.
  topic text collate "C",
  data json,
  headers json,
  audience text[],
  key text collate "C",
  size integer,
  -- Queues that the transaction gave work. The sequencer tells their readers, so that the transaction need not NOTIFY.
  wake text[]
) with (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 1000, vacuum_truncate = false);

-- Every retained event. Rows are added under one lock, so id order is the order in which they became visible.
create table pgcast.log (
  id bigint primary key,
  -- Bytes of data and headers, so that a page can be cut by size without reading them.
  size integer not null,
  topic text collate "C" not null,
  -- json, not jsonb: the text comes back as it was published.
  data json not null,
  headers json not null,
  audience text[]
) with (autovacuum_vacuum_scale_factor = 0.05, autovacuum_analyze_scale_factor = 0.02, vacuum_truncate = false);

-- Serves the replay of a topic or a prefix, and the newest event of each topic.
create index log_by_topic on pgcast.log (topic, id);

-- The highest id handed out. A sequence, because it reads the same under every snapshot and leaves no dead rows.
create sequence pgcast.last_id minvalue 0 start 0;

-- One row for each server that has held the log. Ids strictly between `after_id` and `until_id` were never issued here,
-- so a cursor in that range comes from commits that a restore or failover lost. After a plain restart nobody holds one.
create table pgcast.breaks (
  server text primary key,
  after_id bigint not null,
  until_id bigint not null unique
);

-- How long events are kept. The empty pattern is the default.
create table pgcast.retention (
  pattern text collate "C" primary key,
  regex text,
  keep interval not null check (keep > interval '0'),
  -- Trimming has looked at every id up to here for this rule, so events kept longer are not scanned again.
  swept_through bigint not null default 0
);

insert into pgcast.retention (pattern, keep) values ('', interval '24 hours');

-- The newest trimmed id of each topic, which makes gaps exact. The empty topic stands for topics no longer listed.
create table pgcast.trimmed (
  topic text collate "C" primary key,
  last_id bigint not null
);

-- Serves "was anything after this cursor trimmed?".
create index trimmed_by_id on pgcast.trimmed (last_id);

-- Idempotency keys, for a topic, a queue or a workflow.
create table pgcast.keys (
  kind text collate "C",
  scope text collate "C",
  key text collate "C",
  -- What the first use made. Null while that is an event still in the outbox.
  id bigint,
  expires_at timestamptz not null,
  primary key (kind, scope, key)
) with (fillfactor = 80, autovacuum_vacuum_scale_factor = 0.05, vacuum_truncate = false);

-- Serves the removal of expired keys.
create index keys_by_expiry on pgcast.keys (expires_at);

-- An event on its way in, already checked. The library sends these as JSON, with `data` and `headers` as strings.
create type pgcast.event_draft as (
  topic text,
  data text,
  headers text,
  key text,
  audience text[],
  group_key text
);
