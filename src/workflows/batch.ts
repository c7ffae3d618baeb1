import type { NewMessage } from "../bus/send.ts";
import { type Database, SLOW_MS } from "../db/database.ts";
import { isContended } from "../db/failure.ts";
import type { TxOption } from "../db/transaction.ts";
import { PgcastError } from "../model/errors.ts";
import { checkId, checkLabel, checkOptions, optional } from "../model/options.ts";
import { checkQueueName } from "../model/queue-name.ts";
import { type AwaitOptions, follow, type Host } from "./host.ts";
import { checkName, checkPage, type PageOptions, withDates } from "./values.ts";

/** The options of `bus.startBatch`. */
export interface BatchOptions extends TxOption {
  /** The second word of its event, `$batch.<name>.<id>.finished`. Default "batch". */
  name?: string;
  /** The same key on the same queue within 24 hours sends nothing, and answers the first batch. */
  key?: string;
}

/** How far a batch has got. The last four counts add up to `total`. */
export interface BatchInfo {
  /** Later batches have higher ids. */
  id: number;
  /** The second word of its event. */
  name: string;
  /** The queue that its messages were sent to. */
  queue: string;
  /** Its messages, without those that a `key` or `unique` made duplicates. */
  total: number;
  /** Not ended yet. */
  pending: number;
  /** Acked or archived. */
  succeeded: number;
  /** Made dead letters. */
  dead: number;
  /** Cancelled, purged, expired, or dropped with the queue. */
  cancelled: number;
  /** When it was started. */
  createdAt: Date;
  /** When its event was published. */
  finishedAt: Date | null;
}

/** A handle on one batch, from `bus.startBatch` or `bus.batch(id)`. It works in any process. */
export class Batch {
  /** The third word of its event. */
  readonly id: number;
  readonly #host: Host;

  /** @internal */
  constructor(host: Host, id: number) {
    this.#host = host;
    this.id = checkId(id, "A batch id");
  }

  /** Its counts as they are now. */
  async info(): Promise<BatchInfo> {
    const query = "(select b from pgcast.batch_summaries b where id = $1::bigint)";
    const info = await this.#host.parts.db.value<BatchInfo | null>(query, [this.id]);
    if (info) return withDates(info);
    throw new PgcastError(
      "not_found",
      `There is no batch ${this.id}. Check the id; a finished batch is kept for 7 days.`,
    );
  }

  /** Waits until every message has ended, however that was. */
  finished(options: AwaitOptions = {}): Promise<BatchInfo> {
    return follow(this.#host, `$batch.*.${this.id}.finished`, `Batch ${this.id}`, options, async () => {
      const info = await this.info();
      return info.finishedAt ? info : undefined;
    });
  }
}

/** @internal */
export async function startBatch(
  host: Host,
  queue: string,
  messages: readonly NewMessage[],
  options: BatchOptions,
): Promise<Batch & { duplicate: boolean }> {
  checkOptions(options, ["name", "key", "tx"], "startBatch");
  const { db, sender } = host.parts;
  const { name = "batch", key, tx } = options;
  const drafts = JSON.stringify(sender.encode(messages));
  try {
    const { id, duplicate } = await db.value<{ id: number; duplicate: boolean }>(
      "pgcast.start_batch($1, $2, $3::json, $4, $5::boolean)",
      [checkName(name, "batch"), checkQueueName(queue), drafts, optional(key, "key", checkLabel), !tx],
      { tx, timeout: SLOW_MS },
    );
    return Object.assign(new Batch(host, id), { duplicate });
  } catch (error) {
    if (tx || !isContended(error)) throw error;
    throw new PgcastError("key_in_flight", "An open transaction holds the same key. Try again once it has ended.");
  }
}

export async function listBatches(db: Database, options: PageOptions): Promise<BatchInfo[]> {
  checkOptions(options, ["before", "limit"], "batches");
  const query =
    "array(select b from pgcast.batch_summaries b where id < $1::bigint order by id desc limit $2::integer)";
  return (await db.value<BatchInfo[]>(query, checkPage(options))).map(withDates);
}
