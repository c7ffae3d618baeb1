import { PgcastError, quote } from "../model/errors.ts";
import { checkInteger } from "../model/options.ts";
import { checkQueueSelectors } from "../model/queue-name.ts";

/** One worker of `pgcast work`. */
export interface Pool<Queues = string[]> {
  /** Queue names and prefixes, in order of priority. */
  queues: Queues;
  concurrency: number;
}

/** Reads "critical, default: 5; *: 2". A name may hold a colon too, so it is the last one that starts the concurrency. */
export function parsePools(text: string): Pool[] {
  const parts = text.split(";").filter((part) => part.trim() !== "");
  return (parts.length > 0 ? parts : [""]).map((part) => {
    const colon = part.lastIndexOf(":");
    const count = colon < 0 ? "1" : part.slice(colon + 1).trim();
    try {
      return {
        concurrency: checkInteger(/^\d+$/.test(count) ? Number(count) : count, "Its concurrency", 1, 10_000),
        queues: checkQueueSelectors((colon < 0 ? part : part.slice(0, colon)).split(",").map((name) => name.trim())),
      };
    } catch (error) {
      throw new PgcastError(
        "invalid_option",
        `${quote(part.trim())} is not a pool. ${(error as Error).message} Write pools like "critical, default: 5; *: 2".`,
      );
    }
  });
}
