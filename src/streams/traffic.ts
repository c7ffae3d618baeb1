// What flows through the log and through every gateway, by the second. None of it is an event, so watching adds no traffic.
import type { Database } from "../db/database.ts";

/** How many seconds of traffic are kept and shown. */
export const TRAFFIC_SECONDS = 180;
/** One look at the log reads at most this many index entries. */
const MOST_EVENTS = 500_000;

/** One value a second, oldest first, ending with `lastSecond` (since 1970). */
export interface GatewayReport {
  id: string;
  name: string;
  uptimeMs: number;
  lastSecond: number;
  connections: number[];
  deliveries: number[];
}

export interface GatewayTraffic extends GatewayReport {
  /** False once it has stopped reporting. Its past still counts. */
  live: boolean;
}

/** Asks every gateway to report for a while. Resolves to the database's time, in milliseconds since 1970. */
export async function watchTraffic(db: Database): Promise<number> {
  const [row] = await db.query<[string]>(
    `with forgotten as (
      delete from pgcast.gateways where seen_at < now() - interval '${TRAFFIC_SECONDS} seconds'
    )
    insert into pgcast.watch (ends_at) values (now() + interval '15 seconds')
    on conflict (only_row) do update set ends_at = excluded.ends_at
    returning (pgcast.id_at(now()) / 1000)::text`,
  );
  return Number(row?.[0]);
}

export function isWatched(db: Database): Promise<boolean> {
  return db.value("exists (select from pgcast.watch where ends_at > now())");
}

/** Stores a report made by this machine's clock, moved to the database's. */
export async function reportTraffic(db: Database, report: GatewayReport): Promise<void> {
  const { id, name, uptimeMs, lastSecond, connections, deliveries } = report;
  await db.query(
    `insert into pgcast.gateways values (
      $1::uuid, $2, now() - $3::float8 * interval '1 millisecond', now(),
      $4::bigint + trunc(extract(epoch from now()) - $5::numeric / 1000), $6::integer[], $7::integer[]
    )
    on conflict (id) do update
    set (seen_at, last_second, connections, deliveries)
      = (excluded.seen_at, excluded.last_second, excluded.connections, excluded.deliveries)`,
    [id, name, uptimeMs, lastSecond, Date.now(), connections, deliveries],
  );
}

/** The gateways that have reported lately, oldest first. */
export function gatewayTraffic(db: Database): Promise<GatewayTraffic[]> {
  return db.value(`array(
    select json_build_object(
      'id', id, 'name', name, 'uptimeMs', round(1000 * extract(epoch from now() - started_at)),
      'live', seen_at > now() - interval '6 seconds',
      'lastSecond', last_second, 'connections', connections, 'deliveries', deliveries
    )
    from pgcast.gateways
    order by started_at, id
  )`);
}

/**
 * How many events entered the log in each second from `first` to `last`, whoever published them: an id is also a time.
 * Null for the seconds that lie too many events back.
 */
export async function eventsBySecond(db: Database, first: number, last: number): Promise<(number | null)[]> {
  const rows = await db.query<[string, string]>(
    `select (id / 1000000)::text, count(*)::text
    from (
      select id from pgcast.log where id >= $1::bigint * 1000000 and id < ($2::bigint + 1) * 1000000
      order by id desc limit ${MOST_EVENTS}
    ) as newest
    group by id / 1000000`,
    [first, last],
    { prepare: false },
  );
  const counts = new Map(rows.map(([second, count]) => [Number(second), Number(count)]));
  const total = [...counts.values()].reduce((sum, count) => sum + count, 0);
  const known = total < MOST_EVENTS ? first : Math.min(...counts.keys()) + 1;
  const seconds = Array.from({ length: last - first + 1 }, (_, index) => first + index);
  return seconds.map((second) => (second < known ? null : (counts.get(second) ?? 0)));
}
