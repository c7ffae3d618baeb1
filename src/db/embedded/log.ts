import { appendFileSync, renameSync, statSync } from "node:fs";

const MAX_BYTES = 1024 * 1024;

/** Appends to a log of at most 1 MiB. A full log replaces the one before it, `<file>.old`. */
export function appendToLog(file: string, text: string): void {
  try {
    const size = statSync(file, { throwIfNoEntry: false })?.size ?? 0;
    if (size + Buffer.byteLength(text) > MAX_BYTES) renameSync(file, `${file}.old`);
    appendFileSync(file, text, { mode: 0o600 });
  } catch {
    // A log that cannot be written is no reason to stop the database.
  }
}
