import postgres, { type Sql } from "postgres";
import { PgcastError } from "../model/errors.ts";
import type { Reporter } from "../model/reporter.ts";
import { Wakeup } from "../model/wakeup.ts";
import type { Database } from "./database.ts";
import { Overdue, within } from "./deadline.ts";
import { explain } from "./failure.ts";
import type { Notices } from "./notices.ts";
import { CONNECTION, createPool, isPooled } from "./open.ts";
import { inSchema } from "./schema.ts";
import { type Row, run } from "./transaction.ts";

const PING_MS = 1000;
const RETRY_MS = 250;
const TIMEOUT_MS = 3000;

/** The locks that a session can hold between transactions. */
export type SessionLock = "leader" | "bell";

/** The one connection that keeps state: it listens for notices and holds the sequencer's session locks. */
export class Session {
  readonly #db: Database;
  readonly #notices: Notices;
  readonly #url: string | undefined;
  readonly #held = new Set<SessionLock>();
  readonly #wakeup = new Wakeup();
  #sql: Sql | undefined;
  /** The pool as it was on connecting. Once that is replaced, this connection may lead to the wrong server too. */
  #beside: Sql | undefined;
  #hopeless = false;

  constructor(db: Database, notices: Notices, url?: string) {
    this.#db = db;
    this.#notices = notices;
    this.#url = url;
  }

  /** Keeps the connection up until `signal` aborts. */
  async run(reporter: Reporter, signal: AbortSignal): Promise<void> {
    const attempt = reporter.guard({ doing: "listening" });
    while (!signal.aborted && !this.#hopeless) {
      if (this.#beside !== this.#db.link.sql) await this.#drop(this.#sql);
      const up = await attempt(() => (this.#sql ? this.#ask(this.#sql, "select 1") : this.#connect(signal)));
      await this.#wakeup.wait(up ? PING_MS : RETRY_MS, signal);
    }
    await this.#drop(this.#sql);
  }

  holds(lock: SessionLock): boolean {
    return this.#held.has(lock);
  }

  /** Takes a lock if it is free and the session is up. It is lost with the connection. */
  async tryLock(lock: SessionLock): Promise<boolean> {
    const sql = this.#sql;
    if (!sql || this.holds(lock)) return this.holds(lock);
    const taken = await this.#ask(sql, lockCall("pg_try_advisory_lock", lock)).catch(() => undefined);
    if (taken?.[0]?.[0] === "true" && sql === this.#sql) this.#held.add(lock);
    return this.holds(lock);
  }

  async unlock(lock: SessionLock): Promise<void> {
    // A failure drops the connection, which unlocks too.
    if (this.#held.delete(lock) && this.#sql)
      await this.#ask(this.#sql, lockCall("pg_advisory_unlock", lock)).catch(() => {});
  }

  async #connect(signal: AbortSignal): Promise<void> {
    if (signal.aborted) return;
    const settings = {
      ...CONNECTION,
      max: 1,
      max_lifetime: null,
      idle_timeout: undefined,
      fetch_types: false,
      onnotify: (_channel: string, payload: string): void => this.#notices.receive(payload),
      onclose: (): void => void this.#drop(sql),
    };
    const sql: Sql = this.#url ? createPool(this.#url, settings) : postgres({ ...this.#poolAddress(), ...settings });
    // Each host that is gone costs the driver's whole connect timeout.
    const timeout = TIMEOUT_MS + 1000 * CONNECTION.connect_timeout * sql.options.host.length;
    const abandon = (): void => void this.#drop(sql);
    signal.addEventListener("abort", abandon);
    try {
      const rows = await this.#ask(sql, "select pg_backend_pid()::text", timeout);
      if (isPooled(rows, rows[0]?.[0])) await this.#refusePooler(sql);
      // The server ends the session of a frozen or unreachable process, which frees its locks for another.
      await this.#ask(sql, "select set_config('idle_session_timeout', '10s', false)");
    } catch (error) {
      if (signal.aborted) return;
      throw error;
    } finally {
      signal.removeEventListener("abort", abandon);
    }
    await this.#ask(sql, `listen "${inSchema("pgcast.notices", this.#db.schema).replaceAll('"', '""')}"`);
    this.#sql = sql;
    this.#beside = this.#db.link.sql;
    this.#notices.listening = true;
    this.#notices.wakeAll();
  }

  /** Locks and settings would stay behind on the pooler's connections, and no notice would arrive. */
  async #refusePooler(sql: Sql): Promise<never> {
    this.#hopeless = true;
    await this.#drop(sql);
    throw new PgcastError(
      "invalid_option",
      "listenUrl leads through a pooler, so pgcast polls instead. Give a URL that leads straight to Postgres.",
    );
  }

  /** The settings that reach the pool's database. They have these names in postgres.js 3 and 4 alike. */
  #poolAddress(): object {
    const from: Record<string, unknown> = { ...this.#db.link.sql.options };
    const names = [
      "host",
      "port",
      "path",
      "database",
      "user",
      "pass",
      "ssl",
      "socket",
      "connection",
      "target_session_attrs",
    ];
    return Object.fromEntries(names.map((name) => [name, from[name] || undefined]));
  }

  async #ask(sql: Sql, statement: string, timeout = TIMEOUT_MS): Promise<Row[]> {
    try {
      const text = statement.startsWith("select") ? inSchema(statement, this.#db.schema) : statement;
      return await within(timeout, run(sql, text, [], this.#sql === sql));
    } catch (error) {
      // This connection is never idle for long, so it is the first to notice a path that drops everything.
      if (error instanceof Overdue && error.silent && this.#beside) this.#db.link.pool?.replace(this.#beside);
      await this.#drop(sql);
      throw explain(error, this.#db.link.address);
    }
  }

  async #drop(sql: Sql | undefined): Promise<void> {
    if (sql && sql === this.#sql) {
      this.#sql = undefined;
      this.#held.clear();
      this.#notices.listening = false;
      this.#notices.wakeAll();
      this.#wakeup.wake();
    }
    await sql?.end({ timeout: 0 });
  }
}

function lockCall(name: string, lock: SessionLock): string {
  return `select ${name}(pgcast.lock_space(), pgcast.lock_number('${lock}'))::text`;
}
