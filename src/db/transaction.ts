import { PgcastError } from "../model/errors.ts";

/** The part of a postgres.js 3 or 4 pool or transaction that pgcast uses. */
export interface PostgresJs {
  unsafe(text: string, parameters?: never[]): unknown;
}

/** The part of a node-postgres client that pgcast uses. */
export interface NodePostgres {
  query(text: string): unknown;
}

/** The part of a Drizzle transaction that tells it from a Drizzle database. */
export interface Drizzle {
  rollback(): never;
}

/** An open transaction of the application's: from postgres.js, node-postgres, or Drizzle on either. */
export type Transaction = PostgresJs | NodePostgres | Drizzle;

/** Joins a call to the caller's transaction. */
export interface TxOption {
  /** The call takes effect exactly when this transaction commits. Default: a transaction of its own. */
  tx?: Transaction;
}

export type Row = (string | null)[];
export type Pending = PromiseLike<Row[]> & { cancel?(): unknown };

interface Driver {
  unsafe?(text: string, values: Row, options: { prepare: boolean; simple: boolean }): { values(): Pending };
  query?(config: { text: string; values: Row; rowMode: "array" }): Promise<{ rows: Row[] }>;
  session?: { client?: Driver };
  totalCount?: number;
  listen?: unknown;
  options?: { max?: number };
}

/** Runs a statement with text parameters and rows as arrays, which no driver's transforms or type parsers touch. */
export function run(connection: Transaction, text: string, values: Row, prepare: boolean): Pending {
  const driver = connection as Driver;
  if (driver.unsafe) return driver.unsafe(text, values, { prepare, simple: false }).values();
  return (driver as Required<Driver>).query({ text, values, rowMode: "array" }).then((result) => result.rows);
}

/** Finds the driver's own object in `tx`. A pool is refused: it would commit by itself, and silently. */
export function unwrap(tx: Transaction): Transaction {
  const driver = (tx as Driver).session?.client ?? (tx as Driver);
  const isPool = driver.totalCount !== undefined || (driver.listen !== undefined && driver.options?.max !== 1);
  if (!isPool && (typeof driver.unsafe === "function" || typeof driver.query === "function"))
    return driver as Transaction;
  throw new PgcastError(
    "invalid_option",
    `tx is ${isPool ? "a pool, not a transaction" : "not a transaction"}. Pass what sql.begin() or Drizzle's transaction() gives, or a node-postgres client after BEGIN.`,
  );
}
