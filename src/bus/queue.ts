import { type Database, type Parameter, SLOW_MS } from "../db/database.ts";
import type { TxOption } from "../db/transaction.ts";
import type { RawJson } from "../model/data.ts";
import { type Duration, toMilliseconds, toPositiveMilliseconds } from "../model/duration.ts";
import { checkReceipts, type Message, type Receipts } from "../model/message.ts";
import { checkBoolean, checkId, checkOptions, invalidOption, optional } from "../model/options.ts";
import { checkPattern } from "../model/pattern.ts";
import { checkQueueName } from "../model/queue-name.ts";
import { type PeekOptions, peek, type StoredMessage } from "./peek.ts";
import { type QueueStats, queueStats } from "./queue-info.ts";
import { configureQueue, type QueueOptions } from "./queue-settings.ts";
import type { PopOptions, Reader, ReadOptions } from "./read.ts";
import { type NewMessage, type Sender, type SendOptions, type Sent, type Timing, timingColumns } from "./send.ts";
import type { Settler } from "./settle.ts";

/** @internal */
export interface QueueParts {
  db: Database;
  sender: Sender;
  reader: Reader;
  settler: Settler;
}

/** The options of `queue.nack`. */
export interface NackOptions extends TxOption {
  /** How long until the next attempt. Default: the backoff. */
  delay?: Duration;
  /** Kept as the message's last error. */
  reason?: string;
  /** Makes it a dead letter now, whatever attempts it has left. Default false. */
  giveUp?: boolean;
}

/**
 * A handle on one durable queue, from `bus.queue(name)`. Making it costs nothing.
 *
 * @example
 * const emails = bus.queue<{ to: string }>("emails");
 * await emails.create({ bindings: ["orders.#"] });
 * await emails.ack(await emails.read({ limit: 10, wait: "5s" }));
 */
export class Queue<Data = unknown> {
  /** The name that `bus.queue` was given. */
  readonly name: string;
  readonly #parts: QueueParts;

  /** @internal */
  constructor(parts: QueueParts, name: string) {
    this.#parts = parts;
    this.name = checkQueueName(name);
  }

  /** Creates the queue, or applies the options to the one that exists. Resolves to whether it is new. */
  create(options: QueueOptions = {}): Promise<boolean> {
    return configureQueue(this.#parts.db, this.name, options, true);
  }

  /** Changes an existing queue. */
  async update(options: QueueOptions): Promise<void> {
    await configureQueue(this.#parts.db, this.name, options, false);
  }

  /** Drops the queue with its bindings, messages, archive and dead letters. Resolves to whether it existed. */
  drop(options: TxOption = {}): Promise<boolean> {
    return this.#call("drop", "pgcast.drop_queue($1)", [], options);
  }

  /** Deletes every message that is not running, and resolves to how many. */
  purge(options: TxOption = {}): Promise<number> {
    return this.#call("purge", "pgcast.purge($1)", [], options);
  }

  /** Stops all readers from getting messages. Sends and running messages go on. */
  async pause(options: TxOption = {}): Promise<void> {
    await this.#call("pause", "pgcast.pause($1)::text", [], options);
  }

  /** Undoes `pause`. */
  async resume(options: TxOption = {}): Promise<void> {
    await this.#call("resume", "pgcast.resume($1)::text", [], options);
  }

  /** Routes later events that match `pattern` here. Resolves to whether the binding is new. */
  async bind(pattern: string, options: TxOption = {}): Promise<boolean> {
    return this.#call("bind", "pgcast.bind($1, $2)", [checkPattern(pattern)], options);
  }

  /** Removes a binding. Resolves to whether it existed. */
  async unbind(pattern: string, options: TxOption = {}): Promise<boolean> {
    return this.#call("unbind", "pgcast.unbind($1, $2)", [checkPattern(pattern)], options);
  }

  /** The patterns bound to this queue. */
  bindings(): Promise<string[]> {
    const bound =
      "array(select pattern from pgcast.find_queue($1) q left join pgcast.bindings on queue_id = q.id order by 1)";
    return this.#call("bindings", `array_remove(${bound}, null)`, [], {});
  }

  /** The queue's settings and counts. */
  async stats(): Promise<QueueStats> {
    return (await queueStats(this.#parts.db, this.name))[0] as QueueStats;
  }

  /** Sends one message. */
  send(data: Data | RawJson, options: SendOptions = {}): Promise<Sent> {
    return this.#parts.sender.send(this.name, data, options);
  }

  /** Sends all of the messages or none. */
  sendBatch(messages: readonly NewMessage<Data | RawJson>[], options: TxOption = {}): Promise<Sent[]> {
    return this.#parts.sender.sendBatch(this.name, messages, options);
  }

  /** Deletes a waiting message. Resolves to false if it is running or gone. */
  async cancel(id: number, options: TxOption = {}): Promise<boolean> {
    return this.#call("cancel", "pgcast.cancel($1, $2::bigint)", [checkId(id, "A message id")], options);
  }

  /** Changes when a waiting message runs. Resolves to false if it is running or gone. */
  async reschedule(id: number, options: Timing & TxOption): Promise<boolean> {
    checkOptions(options, ["delay", "runAt", "tx"], "reschedule");
    const { delay = "0", run_at } = timingColumns(options);
    const call = "pgcast.reschedule($1, $2::bigint, coalesce($3::timestamptz, clock_timestamp() + $4::interval))";
    return this.#call("reschedule", call, [checkId(id, "A message id"), run_at, delay], { tx: options.tx });
  }

  /** Leases the next messages: higher priority first, then in send order. */
  read(options: ReadOptions = {}): Promise<Message<Data>[]> {
    return this.#parts.reader.read([this.name], options) as Promise<Message<Data>[]>;
  }

  /** Takes the next messages for good. Outside a transaction, one is lost if the caller dies before using it. */
  pop(options: PopOptions = {}): Promise<Message<Data>[]> {
    return this.#parts.reader.pop(this.name, options) as Promise<Message<Data>[]>;
  }

  /** Deletes messages that are done. Like all that take receipts, resolves to how many were still held. */
  async ack(messages: Receipts, options: TxOption = {}): Promise<number> {
    checkOptions(options, ["tx"], "ack");
    return this.#parts.settler.ack(this.name, checkReceipts(messages), options.tx);
  }

  /** Records a failed attempt. The message runs again later, or becomes a dead letter if that was its last. */
  async nack(messages: Receipts, options: NackOptions = {}): Promise<number> {
    checkOptions(options, ["delay", "reason", "giveUp", "tx"], "nack");
    const { reason, tx } = options;
    if (reason !== undefined && typeof reason !== "string") throw invalidOption("reason", reason, "a string");
    const delayMs = optional(options.delay, "delay", toMilliseconds);
    const giveUp = optional(options.giveUp, "giveUp", checkBoolean);
    return this.#parts.settler.nack(this.name, checkReceipts(messages), { delayMs, reason, giveUp }, tx);
  }

  /** Hands messages back without counting the attempt, to run again after `delay` (default 0). */
  async snooze(messages: Receipts, options: { delay?: Duration } & TxOption = {}): Promise<number> {
    checkOptions(options, ["delay", "tx"], "snooze");
    const delayMs = toMilliseconds(options.delay ?? 0, "delay");
    return this.#parts.settler.snooze(this.name, checkReceipts(messages), delayMs, options.tx);
  }

  /** Makes the leases end `lease` from now (default: the queue's). */
  async extend(messages: Receipts, options: { lease?: Duration } & TxOption = {}): Promise<number> {
    checkOptions(options, ["lease", "tx"], "extend");
    const leaseMs = optional(options.lease, "lease", toPositiveMilliseconds);
    return this.#parts.settler.extend(this.name, checkReceipts(messages), leaseMs, options.tx);
  }

  /** Like `ack`, but keeps the messages in the archive. */
  async archive(messages: Receipts, options: TxOption = {}): Promise<number> {
    checkOptions(options, ["tx"], "archive");
    return this.#parts.settler.archive(this.name, checkReceipts(messages), options.tx);
  }

  /** Lists messages without leasing them: the unfinished ones, or by `state` the dead letters or the archive. */
  peek(options: PeekOptions = {}): Promise<StoredMessage<Data>[]> {
    return peek(this.#parts.db, this.name, options) as Promise<StoredMessage<Data>[]>;
  }

  /** Puts dead letters back with fresh attempts: these, or all. Resolves to how many. */
  async redrive(ids?: readonly number[], options: TxOption = {}): Promise<number> {
    return this.#call("redrive", "pgcast.redrive($1, $2::bigint[])", [checkIds(ids)], options);
  }

  /** Deletes dead letters: these, or all. Resolves to how many. */
  async discard(ids?: readonly number[], options: TxOption = {}): Promise<number> {
    return this.#call("discard", "pgcast.discard($1, $2::bigint[])", [checkIds(ids)], options);
  }

  /** Puts archived messages back with fresh attempts: these, or all. Resolves to how many. */
  async resend(ids?: readonly number[], options: TxOption = {}): Promise<number> {
    return this.#call("resend", "pgcast.resend($1, $2::bigint[])", [checkIds(ids)], options);
  }

  async #call<T>(method: string, expression: string, parameters: Parameter[], options: TxOption): Promise<T> {
    checkOptions(options, ["tx"], method);
    return this.#parts.db.value(expression, [this.name, ...parameters], { tx: options.tx, timeout: SLOW_MS });
  }
}

function checkIds(ids: unknown): number[] | undefined {
  if (ids !== undefined && !Array.isArray(ids)) throw invalidOption("ids", ids, "an array of message ids");
  return ids?.map((id) => checkId(id, "A message id"));
}
