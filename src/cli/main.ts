#!/usr/bin/env node
import { CommanderError } from "commander";
import { messageOf, PgcastError } from "../model/errors.ts";
import { createProgram, hidePasswords } from "./program.ts";

// A closed pipe is reported to whoever was writing.
process.stdout.on("error", () => {});
process.stderr.on("error", () => {});

try {
  await createProgram().parseAsync();
} catch (error) {
  process.exitCode = exitCode(error);
  const isQuiet = error instanceof CommanderError || (error as NodeJS.ErrnoException).code === "EPIPE";
  const code = error instanceof PgcastError ? `${error.code}: ` : "";
  if (!isQuiet) process.stderr.write(`pgcast: ${code}${hidePasswords(messageOf(error))}\n`);
}
// A handlers file may have left timers or sockets open.
process.stderr.write("", () => process.exit());

/** 2 for a wrong call, 1 for a failure. */
function exitCode(error: unknown): number {
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : 2;
  return error instanceof PgcastError && (error.code.startsWith("invalid_") || error.code === "too_large") ? 2 : 1;
}
