import { type Database, interval } from "../db/database.ts";
import type { TxOption } from "../db/transaction.ts";
import { type Duration, toPositiveMilliseconds } from "../model/duration.ts";
import { checkBoolean, checkInteger, checkOptions, invalidOption, optional } from "../model/options.ts";
import { checkPattern } from "../model/pattern.ts";
import { RETRY_OPTIONS, type RetryOptions, retryColumns } from "./retry-options.ts";

/** The settings of a queue. One that is left out keeps its value. */
export interface QueueOptions extends RetryOptions, TxOption {
  /** Topic patterns whose events the queue gets. `create` adds these; `update` makes them the only ones. */
  bindings?: readonly string[];
  /** How long a reader holds a message before another may take it. Default "30s". Shorter recovers sooner from a crash and renews more often. */
  lease?: Duration;
  /** The most messages running at once across all processes; readers then take turns. Default null: no limit. */
  concurrency?: number | null;
  /** How long archived messages are kept. Default "7d". */
  archiveRetention?: Duration;
  /** How long dead letters are kept. Default "30d". */
  deadRetention?: Duration;
  /** The queue drops itself, messages and all, after going unread this long. Default null: never. */
  dropAfter?: Duration | null;
  /** Default true. False is faster, but a crash of Postgres empties the queue and replicas never have it. Fixed at creation. */
  durable?: boolean;
}

const OPTIONS = [
  "bindings",
  "lease",
  ...RETRY_OPTIONS,
  "concurrency",
  "archiveRetention",
  "deadRetention",
  "dropAfter",
  "durable",
  "tx",
];

/** Applies the options to a queue, and returns whether that created it. */
export async function configureQueue(
  db: Database,
  queue: string,
  options: QueueOptions,
  creating: boolean,
): Promise<boolean> {
  checkOptions(options, OPTIONS, creating ? "create" : "update");
  const { bindings, concurrency, dropAfter, tx } = options;
  if (bindings !== undefined && !Array.isArray(bindings)) {
    throw invalidOption("bindings", bindings, 'an array of patterns, like ["orders.#"]');
  }
  const span = (name: keyof QueueOptions): string | undefined =>
    interval(optional(options[name], name, toPositiveMilliseconds));
  const columns = {
    ...retryColumns(options),
    lease: span("lease"),
    archive_retention: span("archiveRetention"),
    dead_retention: span("deadRetention"),
    drop_after: dropAfter === null ? null : span("dropAfter"),
    concurrency:
      concurrency === null || concurrency === undefined ? concurrency : checkInteger(concurrency, "concurrency", 1),
    durable: optional(options.durable, "durable", checkBoolean),
  };
  return db.value(
    "pgcast.configure_queue($1, $2::jsonb, $3::text[], $4::boolean)",
    [queue, JSON.stringify(columns), bindings?.map(checkPattern), creating],
    { tx },
  );
}
