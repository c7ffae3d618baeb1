import { type Database, interval } from "../db/database.ts";
import type { Notices } from "../db/notices.ts";
import type { Transaction, TxOption } from "../db/transaction.ts";
import { type Duration, toMilliseconds, toPositiveMilliseconds } from "../model/duration.ts";
import { PgcastError } from "../model/errors.ts";
import type { Limits } from "../model/limits.ts";
import { checkInteger, checkLabel, checkOptions, invalidOption, optional } from "../model/options.ts";
import { encodeBatch, encodePayload, type Payload } from "../model/payload.ts";
import { checkTime } from "../model/time.ts";
import { deal, Merger } from "./merger.ts";
import { RETRY_OPTIONS, type RetryColumns, type RetryOptions, retryColumns } from "./retry-options.ts";

/** When a message runs: give one of these, or neither for now. */
export interface Timing {
  /** How long from now, by the database's clock. */
  delay?: Duration;
  /** A Date, or an ISO time with its zone. */
  runAt?: Date | string;
}

/** What a message may carry beside its data. */
export interface MessageOptions extends Timing, RetryOptions {
  /** Strings that travel with the message, such as a `traceparent`. */
  headers?: Record<string, string>;
  /** Higher is read first. Default 0. */
  priority?: number;
  /** The message is deleted if no reader has it this long after it came due. Default: it waits for ever. */
  ttl?: Duration;
  /** The same key on the same queue within 24 hours sends nothing, so a retry is safe. Costs one more row. */
  key?: string;
  /** Sends nothing while the queue has another message with this value. */
  unique?: string;
  /** How long `unique` holds. Default "unfinished". With "waiting" it ends at the first read, so requests collapse. */
  uniqueWhile?: "unfinished" | "waiting";
  /** The messages of one group run one at a time and in order, and groups take turns. Slower than none. */
  group?: string;
}

/** The options of `queue.send`. */
export interface SendOptions extends MessageOptions, TxOption {}

/** One message of a batch. */
export interface NewMessage<Data = unknown> extends MessageOptions {
  /** Any JSON value. */
  data: Data;
}

/** The answer to a send. */
export interface Sent {
  /** The message's id, or for a duplicate the first one's. */
  id: number;
  /** Whether `key` or `unique` was taken, so that nothing was sent. */
  duplicate: boolean;
}

/** The fields of `pgcast.message_draft`. */
interface Draft extends Payload, RetryColumns {
  delay?: string;
  run_at?: string;
  priority?: number;
  ttl?: string;
  key?: string;
  unique_key?: string;
  unique_while_waiting?: boolean;
  group_key?: string;
}

const OPTIONS = [
  "headers",
  "delay",
  "runAt",
  "priority",
  "ttl",
  "key",
  "unique",
  "uniqueWhile",
  "group",
  ...RETRY_OPTIONS,
];
const SEND_OPTIONS = [...OPTIONS, "tx"];
const ITEM_OPTIONS = ["data", ...OPTIONS];

/** Sends messages. Concurrent sends to one queue share a commit. */
export class Sender {
  readonly #db: Database;
  readonly #limits: Limits;
  readonly #merger: Merger<Draft[], Sent[]>;

  constructor(db: Database, notices: Notices, limits: Limits) {
    this.#db = db;
    this.#limits = limits;
    this.#merger = new Merger(async (queue, batches) => {
      const sent = await this.#insert(queue, batches.flat());
      if (!notices.listening) notices.emit("queue", queue);
      return deal(
        sent,
        batches.map((batch) => batch.length),
      );
    });
  }

  async send(queue: string, data: unknown, options: SendOptions): Promise<Sent> {
    checkOptions(options, SEND_OPTIONS, "send");
    const [sent] = await this.#write(queue, [this.#draft(data, options)], options.tx);
    return sent as Sent;
  }

  async sendBatch(queue: string, messages: readonly NewMessage[], options: TxOption): Promise<Sent[]> {
    checkOptions(options, ["tx"], "sendBatch");
    return this.#write(queue, this.encode(messages), options.tx);
  }

  encode(messages: readonly NewMessage[]): Draft[] {
    return encodeBatch(messages, this.#limits, (message) => {
      checkOptions(message, ITEM_OPTIONS, "a message");
      return this.#draft(message.data, message);
    });
  }

  settled(): Promise<void> {
    return this.#merger.settled();
  }

  #draft(data: unknown, options: MessageOptions): Draft {
    const { uniqueWhile = "unfinished" } = options;
    if (uniqueWhile !== "unfinished" && uniqueWhile !== "waiting") {
      throw invalidOption("uniqueWhile", uniqueWhile, '"unfinished" or "waiting"');
    }
    if (uniqueWhile === "waiting" && (options.unique ?? null) === null) {
      throw new PgcastError("invalid_option", "uniqueWhile does nothing by itself. Give the value as unique.");
    }
    // Not spread into a new object, which on Node 20 would cost several times all the rest.
    return Object.assign(
      encodePayload(data, options.headers, this.#limits),
      timingColumns(options),
      retryColumns(options),
      {
        priority: optional(options.priority, "priority", (value, name) => checkInteger(value, name, -(2 ** 31))),
        ttl: interval(optional(options.ttl, "ttl", toPositiveMilliseconds)),
        key: optional(options.key, "key", checkLabel),
        unique_key: optional(options.unique, "unique", checkLabel),
        unique_while_waiting: uniqueWhile === "waiting" || undefined,
        group_key: optional(options.group, "group", checkLabel),
      },
    );
  }

  #write(queue: string, drafts: Draft[], tx: Transaction | undefined): Promise<Sent[]> {
    if (tx) return this.#insert(queue, drafts, tx);
    const bytes = drafts.reduce((sum, draft) => sum + draft.bytes, 0);
    return this.#merger.submit(queue, drafts, drafts.length, bytes);
  }

  async #insert(queue: string, drafts: Draft[], tx?: Transaction): Promise<Sent[]> {
    const { ids, duplicates } = await this.#db.value<{ ids: number[] | null; duplicates: number[] }>(
      "pgcast.send_batch($1, $2::json, $3::boolean)",
      [queue, JSON.stringify(drafts), !tx],
      { tx },
    );
    const repeated = new Set(duplicates);
    return (ids ?? []).map((id, place) => ({ id, duplicate: repeated.has(place) }));
  }
}

export function timingColumns({ delay, runAt }: Timing): { delay?: string; run_at?: string } {
  const columns = {
    delay: interval(optional(delay, "delay", toMilliseconds)),
    run_at: optional(runAt, "runAt", checkTime),
  };
  if (columns.delay === undefined || columns.run_at === undefined) return columns;
  throw new PgcastError("invalid_option", "delay and runAt both say when to run. Give one of them.");
}
