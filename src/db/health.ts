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
