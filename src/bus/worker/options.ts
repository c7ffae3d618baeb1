import type { TransactionSql } from "postgres";
import { type Duration, toPositiveMilliseconds, toTimeout } from "../../model/duration.ts";
import type { Message } from "../../model/message.ts";
import { checkBoolean, checkInteger, checkOptions, optional } from "../../model/options.ts";
import type { ErrorHook } from "../../model/reporter.ts";
import { MAX_READ } from "../read.ts";

/** What a handler gets beside its message. */
export interface HandlerContext<Transactional extends boolean = false> {
  /** Aborts when the handler should stop: on timeout, when its lease is lost, or when `stop` runs out of time. */
  readonly signal: AbortSignal;
  /** With `transactional`, the postgres.js transaction that the ack commits in. */
  readonly tx: Transactional extends true ? TransactionSql : undefined;
}

/** Handles a message. Returning acks it and throwing fails the attempt, unless the value is `giveUp()` or `snooze()`. */
export type Handler<M = Message, Transactional extends boolean = false> = (
  message: M,
  context: HandlerContext<Transactional>,
) => unknown;

/** The options of `bus.work`. */
export interface WorkOptions<Transactional extends boolean = boolean> {
  /** Handlers running at once in this worker. Default 1. */
  concurrency?: number;
  /** The lease to take, renewed while the handler runs. Default: the queue's. */
  lease?: Duration;
  /** An attempt that runs longer is aborted and fails. Default: none, so a handler that hangs keeps its message. */
  timeout?: Duration;
  /** Runs each handler in a transaction that commits with its ack. Default false. Each holds a pool connection meanwhile. */
  transactional?: Transactional;
  /** With handlers by pattern, what becomes of a message that none matches. Default "dead": a dead letter. */
  unmatched?: "dead" | "retry" | "ack";
  /** After this many `failures` in a row (default 5), leaves a queue alone for `rest` (default "30s"). Default: off. */
  breaker?: { failures?: number; rest?: Duration };
  /** Takes this worker's errors in place of the bus's `onError`. */
  onError?: ErrorHook;
  /** Aborting it is the same as calling `stop()`. */
  signal?: AbortSignal;
}

/** The options of `bus.workBatch`. */
export interface WorkBatchOptions<Transactional extends boolean = boolean>
  extends Omit<WorkOptions<Transactional>, "unmatched"> {
  /** The most messages in one call, all from one queue. A batch is not held back to fill. Default 100. */
  batchSize?: number;
}

export interface WorkerSettings {
  concurrency: number;
  batched: boolean;
  batchSize: number;
  leaseMs: number | undefined;
  timeoutMs: number | undefined;
  transactional: boolean;
  breaker: { failures: number; restMs: number } | undefined;
}

const OPTIONS = ["concurrency", "lease", "timeout", "transactional", "breaker", "onError", "signal"];

export function resolveSettings(options: WorkBatchOptions, batched: boolean): WorkerSettings {
  checkOptions(options, [...OPTIONS, batched ? "batchSize" : "unmatched"], batched ? "workBatch" : "work");
  const { breaker } = options;
  if (breaker !== undefined) checkOptions(breaker, ["failures", "rest"], "breaker");
  return {
    concurrency: checkInteger(options.concurrency ?? 1, "concurrency", 1, MAX_READ),
    batched,
    batchSize: batched ? checkInteger(options.batchSize ?? 100, "batchSize", 1, MAX_READ) : 1,
    leaseMs: optional(options.lease, "lease", toPositiveMilliseconds),
    timeoutMs: optional(options.timeout, "timeout", toTimeout),
    transactional: checkBoolean(options.transactional ?? false, "transactional"),
    breaker: breaker && {
      failures: checkInteger(breaker.failures ?? 5, "breaker.failures", 1),
      restMs: toPositiveMilliseconds(breaker.rest ?? "30s", "breaker.rest"),
    },
  };
}
