/** The stable name of what went wrong. Later releases may add codes. */
export type ErrorCode =
  | "invalid_topic"
  | "invalid_pattern"
  | "invalid_json"
  | "invalid_data"
  | "invalid_encoding"
  | "invalid_cursor"
  | "invalid_duration"
  | "invalid_name"
  | "invalid_option"
  | "too_large"
  | "unknown_queue"
  | "not_found"
  | "key_in_flight"
  | "gap"
  | "lease_lost"
  | "timeout"
  | "step_failed"
  | "run_failed"
  | "run_cancelled"
  | "unauthorized"
  | "forbidden"
  | "rate_limited"
  | "unavailable"
  | "database_refused"
  | "embedded_failed"
  | "schema_mismatch"
  | "listen_failed"
  | "closed";

const RETRYABLE: readonly ErrorCode[] = ["key_in_flight", "rate_limited", "unavailable"];

/**
 * Every error that pgcast raises. Branch on `code`; the message names the value, the rule and the fix.
 *
 * @example
 * if (error instanceof PgcastError && error.retryable) await tryAgain();
 */
export class PgcastError extends Error {
  override readonly name: string = "PgcastError";
  /** What went wrong. Unlike the message, it stays the same from release to release. */
  readonly code: ErrorCode;
  /** Whether the same call may succeed later. Repeat a publish or send with a `key`, as the first may have committed. */
  readonly retryable: boolean;

  constructor(code: ErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
    this.retryable = RETRYABLE.includes(code);
  }
}

/** Whether `error` is a PgcastError with this code. */
export function hasCode(error: unknown, code: ErrorCode): error is PgcastError {
  return error instanceof PgcastError && error.code === code;
}

/** Shows a user's value inside a message: quoted, on one line, and short. */
export function quote(value: unknown): string {
  if (typeof value === "object" && value !== null) return Array.isArray(value) ? "an array" : "an object";
  if (typeof value === "function") return "a function";
  if (typeof value !== "string") return String(value).slice(0, 80);
  return JSON.stringify(value.length > 80 ? `${value.slice(0, 80)}…` : value);
}

/** The message of anything that can be thrown. */
export function messageOf(error: unknown): string {
  if (error instanceof Error) return error.message || error.name;
  try {
    return typeof error === "string" ? error : (JSON.stringify(error) ?? String(error));
  } catch {
    return "a value that cannot be shown was thrown";
  }
}
