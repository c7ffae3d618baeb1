-- Who is on which topic, across gateways.

-- Gateways that hold members. One that stops reporting is removed, and its attendance with it.
create table pgcast.hosts (
  id uuid primary key,
  seen_at timestamptz not null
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
