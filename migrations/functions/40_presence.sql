-- Joins and leaves are decided under one lock and published in the same transaction, so each is announced once.

create or replace function pgcast.announce_presence(change text, topic text, member text) returns void
language plpgsql as $$
begin
  perform pgcast.stage((
    format('$presence.%s.%s', topic, change),
    jsonb_build_object('type', change, 'topic', topic, 'member', member)::text,
    '{}', null, null, null
  ));
end $$;

-- Starts the grace period of those members who are left with no connection anywhere.
create or replace function pgcast.start_leaving(gone pgcast.attendance[], grace interval) returns void
language plpgsql as $$
begin
  update pgcast.members m set leaves_at = clock_timestamp() + grace
  from unnest(gone) as g
  where (m.topic, m.member) = (g.topic, g.member)
    and not exists (select from pgcast.attendance a where (a.topic, a.member) = (g.topic, g.member));
end $$;

-- For a gateway: reports that it lives and who came and went, each a JSON array of {topic, member}.
-- Returns false if its previous report is not on record, as when it was taken for dead. It must then report everyone again.
create or replace function pgcast.report_presence(host uuid, number bigint, came json, went json, grace interval) returns boolean
language plpgsql set search_path = pg_catalog, pg_temp as $$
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

-- Forgets silent gateways, and publishes the leaves whose grace period is over.
create or replace function pgcast.tidy_presence() returns void
language plpgsql as $$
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
