import { createHash } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";
import type { TransactionSql } from "postgres";
import { PgcastError } from "../model/errors.ts";
import { sleep } from "../model/wakeup.ts";
import type { Database } from "./database.ts";
import { explain, isContended } from "./failure.ts";
import { inSchema } from "./schema.ts";

const FOLDER = new URL("../../migrations/", import.meta.url);
const LOCK_TRIES = 300;

interface SqlFile {
  name: string;
  sql: string;
}

/** What is in the database, beside what this code has. */
export interface SchemaState {
  /** The newest migration applied, or 0. */
  version: number;
  /** The newest migration that this code has. */
  latest: number;
  upToDate: boolean;
}

const LEDGER = `create table if not exists pgcast.migrations (
  version integer primary key,
  name text not null,
  -- Whether code from before this migration must refuse the schema.
  breaking boolean not null default true,
  -- On the newest row: a digest of the functions as installed.
  functions text,
  applied_at timestamptz not null default now()
);`;

/**
 * Brings the schema up to date in one transaction, and returns the names of the migrations that it applied.
 * Numbered files change tables and run once. The files in functions/ are the current SQL API and run after any change.
 */
export async function migrate(db: Database): Promise<string[]> {
  if ((await schemaState(db)).upToDate) return [];
  for (let tries = 1; ; tries++) {
    try {
      return await db.transaction((tx) => apply(db, tx));
    } catch (error) {
      if (!isContended(error) || tries === LOCK_TRIES) throw explain(error, db.link.address);
      await sleep(100 + Math.random() * 200);
    }
  }
}

/** Reads the schema's version, and refuses one that is too new for this code. */
export async function schemaState(db: Database, tx?: TransactionSql): Promise<SchemaState> {
  const latest = readFiles(FOLDER).length;
  // A query on the catalog, unlike to_regclass, sees what a process that held the lock has just committed.
  const exists = await db.value<boolean>(
    "exists (select from pg_catalog.pg_tables where schemaname = $1 and tablename = 'migrations')",
    [db.schema],
    { tx },
  );
  const applied = exists
    ? await db.query<[string, string, string | null]>(
        "select version::text, breaking::text, functions from pgcast.migrations m order by m.version",
        [],
        { tx, prepare: false },
      )
    : [];
  const [newest = "0", , functions] = applied.at(-1) ?? [];
  const version = Number(newest);
  if (applied.some(([number, breaking]) => Number(number) > latest && breaking === "true")) {
    throw new PgcastError(
      "schema_mismatch",
      `The schema "${db.schema}" is at version ${version}, newer than the ${latest} that this pgcast knows. Upgrade pgcast.`,
    );
  }
  return {
    version,
    latest,
    upToDate: version > latest || (version === latest && functions === readFunctions().digest),
  };
}

/** The SQL that takes a schema from version `after` to the newest, to run in one transaction. */
export function migrationSql(schema: string, after = 0): string {
  const migrations = readFiles(FOLDER);
  const functions = readFunctions();
  const steps = migrations.slice(after).map(({ name, sql }, index) => {
    const values = `${after + index + 1}, '${name}', ${!sql.includes("-- Older code keeps working.")}`;
    return `${sql}\ninsert into pgcast.migrations (version, name, breaking) values (${values});`;
  });
  const script = [
    // CREATE SCHEMA IF NOT EXISTS needs the right to create one even when it exists.
    `do $$ begin if to_regnamespace('"${schema}"') is null then create schema "${schema}"; end if; end $$;`,
    "select set_config('search_path', 'pg_catalog, pg_temp', true), set_config('client_min_messages', 'warning', true);",
    LEDGER,
    ...steps,
    functions.sql,
    `update pgcast.migrations set functions = '${functions.digest}' where version = ${migrations.length};`,
    "set local search_path to default;\n",
  ];
  return inSchema(script.join("\n\n"), schema);
}

async function apply(db: Database, tx: TransactionSql): Promise<string[]> {
  // The wait for another process's migration has no limit, but a frozen process must not keep the lock or the tables.
  await tx.unsafe(
    "set local idle_in_transaction_session_timeout = '10s'; set local statement_timeout = 0; set local lock_timeout = 0",
  );
  await db.query(
    "select pg_catalog.pg_advisory_xact_lock(pg_catalog.hashtextextended($1, 0))",
    [`pgcast ${db.schema}`],
    { tx },
  );
  const { version, upToDate } = await schemaState(db, tx);
  if (upToDate) return [];
  // Shorter than deadlock_timeout: under load the migration steps back and retries, and the application never fails.
  await tx.unsafe("set local lock_timeout = '250ms'; set local synchronous_commit = on");
  await tx.unsafe(migrationSql(db.schema, version));
  return readFiles(FOLDER)
    .slice(version)
    .map(({ name }) => name);
}

function readFunctions(): { sql: string; digest: string } {
  const sql = readFiles(new URL("functions/", FOLDER))
    .map((file) => file.sql)
    .join("\n");
  return { sql, digest: createHash("sha256").update(sql).digest("hex").slice(0, 16) };
}

function readFiles(folder: URL): SqlFile[] {
  return readdirSync(folder)
    .filter((name) => name.endsWith(".sql"))
    .sort()
    .map((name) => ({ name, sql: readFileSync(new URL(name, folder), "utf8").replaceAll("\r\n", "\n") }));
}
