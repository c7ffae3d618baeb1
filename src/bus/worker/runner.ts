import type { Database } from "../../db/database.ts";
import { hasCode, PgcastError } from "../../model/errors.ts";
import type { Message } from "../../model/message.ts";
import type { ErrorContext, Reporter } from "../../model/reporter.ts";
import { sleep } from "../../model/wakeup.ts";
import type { Lease } from "../claim.ts";
import type { Settler } from "../settle.ts";
import type { Call } from "./call.ts";
import { hasLapsed, receiptsOf } from "./leases.ts";
import type { Handler, WorkerSettings } from "./options.ts";
import { isOutcome, snooze } from "./outcome.ts";
import { failed, type Verdict, verdictsOfBatch } from "./verdict.ts";

/** A worker's handler, always over a list. It may return one outcome for all, or one for each message. */
export type ListHandler = Handler<Message[], boolean>;

const SETTLE_RETRY_MS = 250;
const ROLL_BACK = Symbol("roll back");

export interface RunnerParts {
  db: Database;
  settler: Settler;
  reporter: Reporter;
}

/** Runs a handler and tells the database how it ended. */
export class Runner {
  readonly #parts: RunnerParts;
  readonly #handler: ListHandler;
  readonly #settings: WorkerSettings;

  constructor(parts: RunnerParts, handler: ListHandler, settings: WorkerSettings) {
    this.#parts = parts;
    this.#handler = handler;
    this.#settings = settings;
  }

  /** Resolves to a verdict for each message of the call. Never rejects. */
  async run(call: Call): Promise<Verdict[]> {
    try {
      return await (this.#settings.transactional ? call.race(() => this.#inTransaction(call)) : this.#handle(call));
    } catch (error) {
      const verdict = this.#judge(error, call);
      return call.leases.map(() => verdict);
    }
  }

  /** Records one verdict for leases of one queue, and keeps trying through an outage for as long as they hold. */
  async settle(leases: Lease[], verdict: Verdict, signal: AbortSignal): Promise<void> {
    if (verdict?.kind === "committed" || verdict?.kind === "lost") return;
    const first = leases[0] as Lease;
    const contextOf = (message: Message): ErrorContext => ({
      doing: verdict ? "returning" : "acking",
      queue: message.queue,
      message,
    });
    for (let retried = false; ; retried = true) {
      try {
        const lost = await this.#record(leases, verdict);
        // A first try whose answer was lost may have done the work.
        if (!retried)
          for (const { message } of lost) this.#parts.reporter.error(leaseLost(message), contextOf(message));
        return;
      } catch (error) {
        if (!(error instanceof PgcastError && error.retryable) || hasLapsed(first) || signal.aborted) {
          this.#parts.reporter.error(error, contextOf(first.message));
          return;
        }
        await sleep(SETTLE_RETRY_MS, signal);
      }
    }
  }

  async #handle(call: Call): Promise<Verdict[]> {
    const { timeoutMs, batched } = this.#settings;
    const messages = call.leases.map((lease) => lease.message);
    const timer = timeoutMs && setTimeout(() => call.abort(timedOut(timeoutMs)), timeoutMs);
    try {
      const result = await call.race(() => this.#handler(messages, call));
      if (!batched) return [isOutcome(result) ? result : undefined];
      const verdicts = verdictsOfBatch(result, messages.length);
      for (const [index, verdict] of verdicts.entries()) {
        if (verdict?.kind === "fail") this.#report(verdict.error, messages[index] as Message);
      }
      return verdicts;
    } finally {
      clearTimeout(timer);
    }
  }

  async #inTransaction(call: Call): Promise<Verdict[]> {
    const { db, settler } = this.#parts;
    const { message, leaseMs } = call.leases[0] as Lease;
    let verdicts: Verdict[] = [];
    try {
      await db.transaction(async (tx) => {
        call.enter(tx);
        verdicts = await this.#handle(call);
        const done = call.leases.filter((_, index) => verdicts[index] === undefined);
        // Writes commit only together with an ack.
        if (done.length === 0) throw ROLL_BACK;
        const acked = await settler.ackBeforeCommit(message.queue, receiptsOf(done), tx, leaseMs);
        if (acked === done.length) return;
        if (call.leases.length === 1) (done[0] as Lease).lost = true;
        throw leaseLost(message);
      });
    } catch (error) {
      if (error !== ROLL_BACK) throw error;
    }
    return verdicts.map((verdict) => verdict ?? { kind: "committed" });
  }

  #judge(error: unknown, call: Call): Verdict {
    if (isOutcome(error)) return error;
    // Stopping is not the message's fault.
    if (error === call.reason && hasCode(error, "closed")) return snooze(0);
    this.#report(error, (call.leases[0] as Lease).message);
    return hasCode(error, "lease_lost") && call.leases.every(hasLapsed) ? { kind: "lost" } : failed(error);
  }

  #report(error: unknown, message: Message): void {
    this.#parts.reporter.error(error, { doing: "handling", queue: message.queue, message });
  }

  /** Returns the leases that turned out to be lost, or where the database only counts them, the first for all. */
  async #record(leases: Lease[], verdict: Verdict): Promise<Lease[]> {
    const { settler } = this.#parts;
    const { queue } = (leases[0] as Lease).message;
    const receipts = receiptsOf(leases);
    if (verdict === undefined) {
      const missed = new Set(await settler.ackOrMiss(queue, receipts));
      return missed.size === 0 ? [] : leases.filter((lease) => missed.has(lease.message.receipt));
    }
    const count = await (verdict.kind === "snooze"
      ? settler.snooze(queue, receipts, verdict.delayMs)
      : settler.nack(queue, receipts, {
          reason: "reason" in verdict ? verdict.reason : "",
          giveUp: verdict.kind === "giveUp",
        }));
    return count < leases.length ? leases.slice(0, 1) : [];
  }
}

export function leaseLost({ id, queue }: Message): PgcastError {
  return new PgcastError(
    "lease_lost",
    `The lease on message ${id} of "${queue}" lapsed, so another reader may have it. Keep the event loop free, or take a longer lease.`,
  );
}

function timedOut(timeoutMs: number): PgcastError {
  return new PgcastError("timeout", `The handler ran past its timeout of ${timeoutMs} ms.`);
}
