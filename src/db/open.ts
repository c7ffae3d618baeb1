import postgres, { type Sql } from "postgres";
import { PgcastError } from "../model/errors.ts";
import { checkInteger } from "../model/options.ts";
import type { Link } from "./database.ts";
import { explain } from "./failure.ts";
import { MAX_BACKOFF_S, Pool } from "./pool.ts";
import type { PostgresJs } from "./transaction.ts";

/** Which database to use: give one of `url`, `sql` and `dataDir`, or none for `DATABASE_URL`. */
export interface DatabaseOptions {
  /** A `postgres://` URL. With several hosts, the one that takes writes is used. Default: `DATABASE_URL`. */
  url?: string;
  /** Your own postgres.js pool, which is shared and never closed. */
  sql?: PostgresJs;
  /** A folder to run an embedded Postgres in. Processes that name the same folder share one server. */
  dataDir?: string;
  /** Connections in pgcast's own pool, at least 2. Default 10. One more is opened for notifications. */
  poolSize?: number;
}

/** Settings for every connection that pgcast opens itself. */
export const CONNECTION = {
  connect_timeout: 5,
  cancel_timeout: 1,
  keep_alive: 10,
  // Pipelined behind one that waits for a lock, an unrelated statement would wait too.
  max_pipeline: 1,
  backoff: (attempt: number): number => Math.min(0.05 * attempt, MAX_BACKOFF_S),
  onnotice: (): void => {},
};

/** Settings for the server's end of a connection. A pooler would refuse them. */
const DIRECT = {
  application_name: "pgcast",
  default_transaction_isolation: "read committed",
  // By default the server takes two hours to notice that a client's machine has gone, and keeps its locks meanwhile.
  tcp_keepalives_idle: 10,
  tcp_keepalives_interval: 5,
  tcp_keepalives_count: 3,
  // A statement keeps its locks until its result is sent, which a frozen client would put off for ever.
  tcp_user_timeout: 30_000,
} as const;

/** Connects, and checks that the server will do. */
export async function open(options: DatabaseOptions): Promise<Link> {
  const given = (["url", "sql", "dataDir"] as const).filter((name) => options[name] !== undefined);
  if (given.length > 1) {
    throw new PgcastError("invalid_option", `${given.join(" and ")} each name a database. Give one of them.`);
  }
  if (options.sql !== undefined) {
    const sql = checkPool(options.sql);
    return { ...(await inspect(sql)), sql, end: async () => {} };
  }

  const max = checkInteger(options.poolSize ?? 10, "poolSize", 2, 1000);
  const embedded =
    options.dataDir === undefined
      ? undefined
      : await (await import("./embedded/index.ts")).startEmbedded(options.dataDir);
  const url = embedded?.url ?? options.url ?? process.env.DATABASE_URL;
  try {
    const scout = createPool(url, { max: 1 });
    const found = await inspect(scout).finally(() => scout.end({ timeout: 0 }));
    // Transactional handlers run the application's statements on this pool, so behind a pooler none may be prepared.
    const pool = new Pool(() => createPool(url, found.pooled ? { max, prepare: false } : { max, connection: DIRECT }));
    return {
      ...found,
      readCommitted: found.readCommitted || !found.pooled,
      pool,
      get sql(): Sql {
        return pool.sql;
      },
      async end(): Promise<void> {
        await pool.end();
        await embedded?.close();
      },
    };
  } catch (error) {
    await embedded?.close();
    throw error;
  }
}

export function createPool(url: string | undefined, settings: postgres.Options<Record<string, never>>): Sql {
  if (!url) {
    throw new PgcastError("invalid_option", "No database was named. Set DATABASE_URL, or pass url, sql or dataDir.");
  }
  // The URL is never shown, as it may hold a password.
  const fault =
    "The database URL is malformed. Write postgres://user:password@host:5432/database, with any of @ : / ? # in the password percent-encoded.";
  const authority = /^postgres(?:ql)?:\/\/(?:[^/?#]*@)?([^/?#@]*)(?:[/?][^#]*)?$/.exec(String(url).trim())?.[1];
  const hosts = authority?.split(",");
  if (!hosts?.every((host) => /^(?:\[[^\]]+\]|[^:]*)(?::\d{1,5})?$/.test(host)))
    throw new PgcastError("invalid_option", fault);
  return postgres(url.trim(), {
    ...CONNECTION,
    connection: { application_name: "pgcast" },
    // Whatever the URL asks for: unlike libpq's, the driver's "read-write" accepts a standby.
    ...(hosts.length > 1 ? { target_session_attrs: "primary" } : {}),
    ...settings,
  }) as Sql;
}

function checkPool(sql: PostgresJs): Sql {
  if (typeof sql === "function" && "options" in sql && "listen" in sql) return sql as Sql;
  throw new PgcastError(
    "invalid_option",
    "sql is not a postgres.js pool. With node-postgres, pass url here and a client as tx where you publish.",
  );
}

/** Whether a result came through a pooler, which makes up the process id that it gives its client. */
export function isPooled(result: unknown, backendPid: unknown): boolean {
  return String((result as { state: { pid: number } }).state.pid) !== backendPid;
}

async function inspect(sql: Sql): Promise<Pick<Link, "address" | "pooled" | "readCommitted">> {
  const { host, port } = sql.options;
  const address = host.map((name, index) => `${name}:${port[index]}`).join(",");
  try {
    const result = await sql
      .unsafe(`select pg_backend_pid()::text, current_setting('server_version_num'),
        current_setting('default_transaction_isolation')`)
      .values();
    const [pid, version, isolation] = result[0] as string[];
    if (Number(version) < 140_000) {
      const major = Math.floor(Number(version) / 10_000);
      throw new PgcastError(
        "database_refused",
        `The database at ${address} is Postgres ${major}. pgcast needs 14 or later.`,
      );
    }
    return { address, pooled: isPooled(result, pid), readCommitted: isolation === "read committed" };
  } catch (error) {
    throw explain(error, address);
  }
}
