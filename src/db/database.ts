import type { Sql, TransactionSql } from "postgres";
import { coalesce } from "../model/coalesce.ts";
import { PgcastError } from "../model/errors.ts";
import { Semaphore } from "../model/semaphore.ts";
import { sleep } from "../model/wakeup.ts";
import { cancel, Overdue, withCancel, within } from "./deadline.ts";
import { explain, fromRefusal, isReadOnly, neverSent, sqlState } from "./failure.ts";
import { MAX_BACKOFF_S, type Pool } from "./pool.ts";
import { inSchema } from "./schema.ts";
import { type Pending, type Row, run, type Transaction, unwrap } from "./transaction.ts";

/** A connection that went silent would otherwise hold its caller until TCP gives up, many minutes later. */
const TIMEOUT_MS = 10_000;
const PING_TIMEOUT_MS = 2000;
const HOUR_MS = 3_600_000;
const READ_COMMITTED = "isolation level read committed";

/** For statements whose work grows with the data, such as a purge. */
export const SLOW_MS = 600_000;

export type Parameter = string | number | boolean | null | undefined | readonly (string | number)[];

export interface QueryOptions {
  tx?: Transaction | null;
  /** Off for text that varies, or whose best plan depends on its parameters. */
  prepare?: boolean;
  timeout?: number;
}

/** What `open` learnt about the way to the database. */
export interface Link {
  /** The pool of the moment, so not one to keep. */
  readonly sql: Sql;
  /** Absent where the pool is the application's. */
  pool?: Pool;
  /** Where it is, for messages. Holds no password. */
  address: string;
  /** Behind a pooler a session cannot keep prepared statements, LISTEN or locks. */
  pooled: boolean;
  readCommitted: boolean;
  /** Ends the pool, if it is pgcast's own. */
  end(): Promise<void>;
}

/** Runs pgcast's SQL on its pool or in a caller's transaction. Parameters and results travel as text. */
export class Database {
  readonly link: Link;
  readonly schema: string;
  readonly #transactions: Semaphore;
  #readCommitted: boolean;
  #closed = false;

  constructor(link: Link, schema: string) {
    this.link = link;
    this.schema = schema;
    this.#readCommitted = link.readCommitted;
    // What is left over serves the claims, renewals and publishes that open transactions wait for.
    const size = link.sql.options.max;
    this.#transactions = new Semaphore(Math.max(1, size - Math.ceil(size / 5)));
  }

  /** Write `$1::integer` for a parameter, and cast each column to text. */
  async query<R extends Row>(sql: string, parameters: Parameter[] = [], options: QueryOptions = {}): Promise<R[]> {
    if (this.#closed) throw busClosed();
    const text = inSchema(sql, this.schema).replace(/\$\d+/g, "$&::text");
    const values = parameters.map(asText);
    const prepare = (options.prepare ?? true) && !this.link.pooled;
    try {
      if (options.tx) return (await run(unwrap(options.tx), text, values, prepare)) as R[];
      return (await this.#onPool(text, values, prepare, options.timeout ?? TIMEOUT_MS)) as R[];
    } catch (error) {
      // In the caller's transaction the driver's own error stands, as their retry on a serialization failure needs it.
      throw options.tx ? fromRefusal(error) : explain(error, this.link.address);
    }
  }

  /** Evaluates one SQL expression and returns its value by way of JSON. */
  async value<T>(expression: string, parameters?: Parameter[], options?: QueryOptions): Promise<T> {
    const [row] = await this.query(`select to_json(${expression})::text`, parameters, options);
    return JSON.parse(row?.[0] ?? "null");
  }

  /** Resolves if the database answers soon. Any number of callers cost one query at a time. */
  readonly ping = coalesce(() => this.query("select 1", [], { timeout: PING_TIMEOUT_MS }));

  /** Runs a statement that cannot be in a transaction. `signal` cancels it. */
  async command(text: string, timeout: number, signal: AbortSignal): Promise<void> {
    if (signal.aborted) return;
    const pending = this.#safeToCancel(run(this.link.sql, text, [], false));
    const stop = (): void => cancel(pending);
    signal.addEventListener("abort", stop);
    try {
      await within(timeout, pending);
    } catch (error) {
      if (!signal.aborted) throw explain(error, this.link.address);
    } finally {
      signal.removeEventListener("abort", stop);
    }
  }

  /** Runs `work` in a transaction. It may stay open for long, so some of the pool is always kept from these. */
  transaction<T>(work: (tx: TransactionSql) => Promise<T>): Promise<T> {
    return this.#transactions.run(async () => {
      const { sql, pool } = this.link;
      // `work` may take as long as it likes, but a BEGIN or COMMIT with no answer means a dead connection.
      const watch = (): NodeJS.Timeout => setTimeout(() => pool?.replace(sql), TIMEOUT_MS);
      let watchdog = watch();
      let begun = false;
      try {
        // Boxed, because postgres.js would await each item of an array.
        const { result } = await sql.begin(READ_COMMITTED, async (tx) => {
          clearTimeout(watchdog);
          begun = true;
          pool?.countTransaction(sql, 1);
          try {
            return { result: await work(tx) };
          } finally {
            if (begun) watchdog = watch();
          }
        });
        return result;
      } catch (error) {
        if (condemnsConnections(error)) pool?.replace(sql);
        throw error;
      } finally {
        clearTimeout(watchdog);
        if (begun) pool?.countTransaction(sql, -1);
        begun = false;
      }
    });
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.link.end();
  }

  /** Two cancel requests at once crash PgBouncer 1.18, so behind a pooler a statement ends only with its connection. */
  #safeToCancel(pending: Pending): Pending {
    return this.link.pooled ? withCancel(pending, () => {}) : pending;
  }

  async #onPool(text: string, values: Row, prepare: boolean, timeout: number, retried = false): Promise<Row[]> {
    const { sql, pool } = this.link;
    const plain = this.#readCommitted;
    try {
      const pending = plain ? run(sql, text, values, prepare) : runCommitted(sql, text, values, prepare);
      return await within(timeout, this.#safeToCancel(pending));
    } catch (error) {
      if (plain && sqlState(error) === "40001") {
        // The default isolation level has changed since connecting.
        this.#readCommitted = false;
        return this.#onPool(text, values, prepare, timeout);
      }
      if (condemnsConnections(error)) pool?.replace(sql);
      if (retried || !neverSent(error)) throw error;
      // While it backs off the driver repeats its last failure, though the server may be back.
      await sleep(1000 * MAX_BACKOFF_S + 50);
      return this.#onPool(text, values, prepare, timeout, true);
    }
  }
}

/** Runs a statement at READ COMMITTED where the default is another level. */
function runCommitted(sql: Sql, text: string, values: Row, prepare: boolean): Pending {
  let statement: Pending | undefined;
  const transaction: Pending = sql.begin(READ_COMMITTED, async (tx) => {
    // Frozen before its commit, this process would keep whatever the statement locked.
    const limit = run(tx, "set local idle_in_transaction_session_timeout = '3s'", [], prepare);
    statement = run(tx, text, values, prepare);
    return (await Promise.all([limit, statement]))[1];
  });
  return withCancel(transaction, () => (statement ?? transaction).cancel?.());
}

/** Whether the pool's other connections probably fail in the same way, where new ones might not. */
function condemnsConnections(error: unknown): boolean {
  return error instanceof Overdue ? error.silent : isReadOnly(error);
}

export function busClosed(): PgcastError {
  return new PgcastError("closed", "This bus is closed. Call connect() for a new one.");
}

/** Milliseconds as an `interval` parameter. Postgres 14 reads each field as 32 bits, which in seconds is only 68 years. */
export function interval(milliseconds: number | undefined): string | undefined {
  if (milliseconds === undefined) return undefined;
  return `${Math.trunc(milliseconds / HOUR_MS)} hours ${((milliseconds % HOUR_MS) / 1000).toFixed(6)} seconds`;
}

function asText(parameter: Parameter): string | null {
  if (parameter === null || parameter === undefined) return null;
  if (typeof parameter !== "object") return String(parameter);
  return `{${parameter.map((item) => (typeof item === "number" ? item : `"${item.replace(/["\\]/g, "\\$&")}"`)).join(",")}}`;
}
