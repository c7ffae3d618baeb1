import { type ErrorCode, messageOf, PgcastError } from "../model/errors.ts";

/** SQLSTATEs, or their classes, that mean "not now": lost connection, no resources, shutdown, I/O, a timeout. */
const PASSING = /^(?:08|53|57|58|25P0[34])/;
/** A wrong password, a missing database, a missing privilege. */
const REFUSED = /^(?:28|3D000|42501)/;

/** The SQLSTATE of an error that the server sent, also when a PgcastError wraps it. */
export function sqlState(error: unknown): string | undefined {
  if (error instanceof PgcastError) return sqlState(error.cause);
  return error instanceof Error && "severity" in error && "code" in error ? String(error.code) : undefined;
}

/** Whether a statement gave up waiting for a lock, and so did nothing. */
export function isContended(error: unknown): boolean {
  return ["55P03", "40P01"].includes(sqlState(error) ?? "");
}

/** Whether the server takes no writes: it is a standby, or is set to be read-only. */
export function isReadOnly(error: unknown): boolean {
  if (error instanceof PgcastError) return isReadOnly(error.cause);
  // On a standby the planner refuses the unlogged half of the queues before any write is tried.
  const unlogged = sqlState(error) === "0A000" && (error as { routine?: string }).routine === "get_relation_info";
  return unlogged || sqlState(error) === "25006";
}

/** Whether connecting failed, at once, so that the statement cannot have run. */
export function neverSent(error: unknown): boolean {
  // 57P03 is "starting up" and "shutting down"; ENOENT is a Unix socket that is not there yet.
  return error instanceof Error && "code" in error && ["ECONNREFUSED", "ENOENT", "57P03"].includes(String(error.code));
}

/** Turns an error raised by `pgcast.refuse` back into its PgcastError, and leaves any other as it is. */
export function fromRefusal(error: unknown): unknown {
  if (error instanceof PgcastError || sqlState(error) !== "PC001") return error;
  const [, code, message = ""] = /^(\w+): (.*)$/s.exec(messageOf(error)) ?? [];
  return new PgcastError(code as ErrorCode, message, { cause: error });
}

/** Names what went wrong on pgcast's own connection. `address` says where the database is, without a password. */
export function explain(failure: unknown, address: string): PgcastError {
  const error = fromRefusal(failure);
  if (error instanceof PgcastError) return error;
  const state = sqlState(error);
  const reason = messageOf(error instanceof AggregateError ? error.errors[0] : error).replace(/\s+/g, " ");
  if (state === undefined || PASSING.test(state) || isReadOnly(error)) {
    const message = `The database at ${address} is unavailable (${reason}). Check that it runs there and takes writes.`;
    return new PgcastError("unavailable", message, { cause: error });
  }
  const fix = REFUSED.test(state)
    ? " Check the user, password and database in the URL, and that user's privileges."
    : "";
  return new PgcastError("database_refused", `The database at ${address} refused: ${reason}.${fix}`, { cause: error });
}
