import type { Database } from "./database.ts";

export interface TableHealth {
  table: string;
  liveTuples: number;
  deadTuples: number;
  bytes: number;
}

/** The committed rows that wait for the sequencer. Counting stops at `most`. */
export function outboxBacklog(db: Database, most = 100_000): Promise<number> {
  return db.value("(select count(*) from (select from pgcast.outbox order by position limit $1::integer) as waiting)", [
    most,
  ]);
}

/** Postgres's own estimates for each of pgcast's tables. */
export function tableHealth(db: Database): Promise<TableHealth[]> {
  return db.value(`array(
    select json_build_object(
      'table', relname, 'liveTuples', pg_stat_get_live_tuples(oid), 'deadTuples', pg_stat_get_dead_tuples(oid),
      'bytes', pg_total_relation_size(oid)
    )
    from pg_class
    where relkind = 'r' and relnamespace = (select relnamespace from pg_class where oid = 'pgcast.log'::regclass)
    order by relname
  )`);
}

/** Names the row that is next for the sequencer, or null if none waits. While it stays the same, nothing is sequenced. */
export function outboxFront(db: Database): Promise<number | null> {
  return db.value("(select position from pgcast.outbox order by position limit 1)");
}

/** What keeps vacuum from removing dead rows in this database. */
export interface OldestTransaction {
  /** 0 if none is open. Postgres shows when another role's began only to members of pg_read_all_stats. */
  seconds: number;
  /** The process that holds it, or else the name that it was prepared under. */
  pid: number | null;
  prepared: string | null;
  /** How many transactions have begun since the oldest snapshot of any role, standby or replication slot. */
  heldBack: number;
  /** Sessions that hold a snapshot, but whose age this role may not see. */
  hidden: number;
}

export function oldestTransaction(db: Database): Promise<OldestTransaction> {
  return db.value(`(
    with holders as (
      select xact_start as began, pid, null as prepared, greatest(age(backend_xmin), age(backend_xid)) as held_back
      from pg_stat_activity
      where (datname = current_database() or datname is null) and pid <> pg_backend_pid()
        and usesysid is not null and pid not in (select pid from pg_stat_progress_vacuum)
      union all
      select prepared, null, gid, age(transaction) from pg_prepared_xacts where database = current_database()
      union all
      select null, null, null, age(xmin) from pg_replication_slots
    )
    select json_build_object(
      'seconds', greatest(0, extract(epoch from clock_timestamp() - began)), 'pid', pid, 'prepared', prepared,
      'heldBack', (select coalesce(max(held_back), 0) from holders),
      'hidden', (select count(*) from holders where pid is not null and began is null and held_back is not null)
    )
    from (select) as always
    left join (select * from holders where began is not null order by began limit 1) as oldest on true
  )`);
}
