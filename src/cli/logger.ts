import type { Option } from "commander";
import type { Logger } from "../model/reporter.ts";
import { choiceFlag } from "./flags.ts";

export function logLevelFlag(): Option {
  return choiceFlag("--log-level <level>", "how much to log", [
    "trace",
    "debug",
    "info",
    "warn",
    "error",
    "fatal",
    "silent",
  ]).default("info");
}

/** Logs to standard error: readable lines on a terminal, and pino's JSON anywhere else. */
export async function createLogger(level: string): Promise<Logger> {
  const { pino, destination } = (await import("pino")).default;
  const readable = { singleLine: true, ignore: "pid,hostname,url", translateTime: "SYS:HH:MM:ss" };
  const stream = process.stderr.isTTY
    ? (await import("pino-pretty")).default({ ...readable, destination: 2, sync: true })
    : destination({ dest: 2, sync: true });
  const logger: Logger = pino({ level }, stream);
  return logger;
}
