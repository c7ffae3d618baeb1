-- What gateways tell each other: who is on which topic, and their traffic for the dashboard.

-- Gateways that hold members. One that stops reporting is removed, and its attendance with it.
create table pgcast.hosts (
  id uuid primary key,
  seen_at timestamptz not null,
  -- The number of its latest report.
  report bigint not null
) with (fillfactor = 50);

-- A member has at least one connection to the topic on this host.
create table pgcast.attendance (
  topic text collate "C",
  member text collate "C",
  host_id uuid,
  primary key (topic, member, host_id)
);

-- Serves the cleanup after a host.
create index attendance_by_host on pgcast.attendance (host_id);

-- Members whose join has been published and whose leave has not.
create table pgcast.members (
  topic text collate "C",
  member text collate "C",
  joined_at timestamptz not null,
  -- Set when the last connection closes. Coming back before then is no leave.
  leaves_at timestamptz,
  primary key (topic, member)
);

-- Serves the search for leaves that are due.
create index members_leaving on pgcast.members (leaves_at) where leaves_at is not null;

-- What each gateway did in its last minutes, for the dashboard. Written only while somebody watches.
create unlogged table pgcast.gateways (
  id uuid primary key,
  name text not null,
  started_at timestamptz not null,
  seen_at timestamptz not null,
  -- The arrays hold one value a second and end at this one, by the database's clock.
  last_second bigint not null,
  connections integer[] not null,
  deliveries integer[] not null
) with (fillfactor = 50);

-- At most one row: until when a dashboard wants the gateways to report.
create unlogged table pgcast.watch (
  only_row boolean primary key default true check (only_row),
  ends_at timestamptz not null
);
