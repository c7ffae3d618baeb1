// What `pgcast doctor` asks the database. Nothing here changes the schema, a queue or a user's topic.
import type { Database } from "./database.ts";

export interface ServerFacts {
  version: string;
  encoding: string;
  role: string;
  database: string;
  standby: boolean;
  readOnly: boolean;
  fsync: boolean;
  fullPageWrites: boolean;
  synchronousCommit: string;
  autovacuum: boolean;
  /** Those that roles other than superusers can still open. */
  freeConnections: number;
}

export function serverFacts(db: Database): Promise<ServerFacts> {
  return db.value(`json_build_object(
    'version', split_part(current_setting('server_version'), ' ', 1), 'encoding', current_setting('server_encoding'),
    'role', quote_ident(current_user), 'database', quote_ident(current_database()),
    'standby', pg_is_in_recovery(), 'readOnly', current_setting('transaction_read_only')::boolean,
    'fsync', current_setting('fsync')::boolean, 'fullPageWrites', current_setting('full_page_writes')::boolean,
    'synchronousCommit', current_setting('synchronous_commit'),
    'autovacuum', current_setting('autovacuum')::boolean and current_setting('track_counts')::boolean,
    'freeConnections', current_setting('max_connections')::integer
      - current_setting('superuser_reserved_connections')::integer
      - (select count(*) from pg_stat_activity where datid is not null and usesysid is not null)
  )`);
}

export interface Privileges {
  /** Who owns pgcast's tables. Null until they exist. */
  owner: string | null;
  isOwner: boolean;
  /** Whether the role could make the tables, and the schema if that is missing. */
  mayCreate: boolean;
  schemaExists: boolean;
  /** The schema, tables, sequences and functions that the role cannot use in full. */
  denied: string[];
}

export function privileges(db: Database): Promise<Privileges> {
  return db.value(
    `(
      select json_build_object(
        'owner', ledger.relowner::regrole::text, 'isOwner', pg_has_role(ledger.relowner, 'usage') is true,
        'mayCreate', coalesce(has_schema_privilege(space.oid, 'create'), has_database_privilege(current_database(), 'create')),
        'schemaExists', space.oid is not null,
        'denied', array(
          select 'the schema' where not has_schema_privilege(space.oid, 'usage')
          union all
          select relname::text from pg_class c
          where relnamespace = space.oid and relowner = ledger.relowner and case
            when relkind = 'S' then not (has_sequence_privilege(c.oid, 'select') and has_sequence_privilege(c.oid, 'update'))
            when relkind in ('r', 'p') then exists (
              select from unnest(array['select', 'insert', 'update', 'delete']) as needed
              where not has_table_privilege(c.oid, needed)
            )
          end
          union all
          select proname || '()' from pg_proc p
          where pronamespace = space.oid and proowner = ledger.relowner and not has_function_privilege(p.oid, 'execute')
        )
      )
      from (select) as always
      left join pg_namespace space on nspname = $1
      left join pg_class ledger on relnamespace = space.oid and relname = 'migrations'
    )`,
    [db.schema],
  );
}

/** Notifies on pgcast's channel, as a hint about a queue that does not exist. It needs no schema. */
export async function sendProbeNotice(db: Database, queue: string): Promise<void> {
  await db.query("select pg_notify('pgcast.notices', 'queue ' || $1)::text", [queue]);
}

/** Publishes an empty event on a system topic, which no leading wildcard matches. */
export async function publishProbe(db: Database, topic: string): Promise<void> {
  await db.value("pgcast.stage(($1, '{}', '{}', null, null, null)::pgcast.event_draft)", [topic]);
}
