import { hasCode, messageOf, PgcastError } from "../../model/errors.ts";

/** An `embedded_failed` error, on one line whatever a path or Postgres's output holds. */
export function failure(message: string, cause?: unknown): PgcastError {
  return new PgcastError("embedded_failed", message.replace(/\s*[\r\n]+\s*/g, " "), { cause });
}

/** The system's name for an error, such as "ENOENT". */
export function errnoOf(error: unknown): string {
  return (error as NodeJS.ErrnoException | undefined)?.code ?? "";
}

/** Turns whatever went wrong while using `folder` into advice. */
export function explain(error: unknown, folder: string): PgcastError {
  if (hasCode(error, "embedded_failed")) return error;
  const errno = errnoOf(error);
  if (["EACCES", "EPERM", "EROFS"].includes(errno)) {
    return failure(`"${folder}" is not writable (${errno}). Fix its permissions or choose another data folder.`, error);
  }
  if (["ENOSPC", "EDQUOT"].includes(errno)) {
    return failure(`The disk that holds "${folder}" is full. Free some space or choose another data folder.`, error);
  }
  return failure(
    `The embedded Postgres cannot use "${folder}": ${messageOf(error)}. Choose a data folder on a local disk.`,
    error,
  );
}
