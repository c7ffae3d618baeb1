// Running a step's function: attempts, timeouts and transactions.
import type { TransactionSql } from "postgres";
import { RETRY_OPTIONS } from "../../bus/retry-options.ts";
import { Call } from "../../bus/worker/call.ts";
import { isOutcome } from "../../bus/worker/outcome.ts";
import { interval } from "../../db/database.ts";
import { type Duration, toMilliseconds, toTimeout } from "../../model/duration.ts";
import { PgcastError, quote } from "../../model/errors.ts";
import { checkBoolean, checkInteger, optional } from "../../model/options.ts";
import { toFailure } from "../failure.ts";
import { encodeValue } from "../values.ts";
import type { Execution, StepOutcome } from "./execution.ts";
import type { StepDraft, StoredStep } from "./journal.ts";
import type { Turn } from "./turns.ts";

/** A step that ends sooner than this is stored once, and never shows as running. */
const ANNOUNCE_MS = 50;

/** What happens when a step throws. Waiting for a retry holds no worker. */
export interface StepRetries {
  /** Attempts before the step fails for good. Default 3. A crash of the worker does not count as one. */
  maxAttempts?: number;
  /** The wait after the first failure. It doubles with each further one, less up to a quarter at random. Default "1s". */
  backoffMin?: Duration;
  /** The wait stops doubling here. Default "5m". */
  backoffMax?: Duration;
}

/** The options of `run.step`. */
export interface StepOptions<Transactional extends boolean = boolean> extends StepRetries {
  /** An attempt that runs longer is aborted and fails. Default: none. */
  timeout?: Duration;
  /** Gives the step a `tx` that commits with its result. Default false. It holds a pool connection, and shares no commit. */
  transactional?: Transactional;
}

/** What a step's function gets. */
export interface StepContext<Transactional extends boolean = false> {
  /** Aborts on the step's timeout, when the run ends, and when the worker loses its lease. */
  readonly signal: AbortSignal;
  /** With `transactional`, the postgres.js transaction that the result commits in. */
  readonly tx: Transactional extends true ? TransactionSql : undefined;
  /** 1 at first. */
  readonly attempt: number;
  /** The same on every attempt and for no other step: an idempotency key for what the step calls. */
  readonly key: string;
}

export interface StepSettings {
  maxAttempts: number;
  backoffMinMs: number;
  backoffMaxMs: number;
  timeoutMs?: number;
  transactional?: boolean;
}

/** What a call says of its step. */
export type StepIdentity = Pick<StepDraft, "name" | "kind" | "label" | "total" | "after">;
export type StepFunction = (context: StepContext<boolean>) => unknown;

export const STEP_OPTIONS = [...RETRY_OPTIONS, "timeout", "transactional"];
export const DEFAULT_STEP: StepSettings = { maxAttempts: 3, backoffMinMs: 1000, backoffMaxMs: 300_000 };

export function resolveStep(options: StepOptions, defaults: StepSettings): StepSettings {
  return {
    maxAttempts: checkInteger(options.maxAttempts ?? defaults.maxAttempts, "maxAttempts", 1),
    backoffMinMs: toMilliseconds(options.backoffMin ?? defaults.backoffMinMs, "backoffMin"),
    backoffMaxMs: toMilliseconds(options.backoffMax ?? defaults.backoffMaxMs, "backoffMax"),
    timeoutMs: optional(options.timeout, "timeout", toTimeout),
    transactional: optional(options.transactional, "transactional", checkBoolean),
  };
}

/** One unfinished step, from wherever it was left to its outcome. */
export class Step {
  readonly #execution: Execution;
  readonly #identity: StepIdentity;
  readonly #fn: StepFunction;
  readonly #settings: StepSettings;
  #attempt = 0;
  #failures = 0;
  #startedAt = 0;
  #turn: Turn | undefined;
  #announcing: Promise<void> | undefined;
  /** Whether the function's result was refused, which no retry can mend. */
  #unstorable = false;

  constructor(execution: Execution, identity: StepIdentity, fn: StepFunction, settings: StepSettings) {
    this.#execution = execution;
    this.#identity = identity;
    this.#fn = fn;
    this.#settings = settings;
  }

  async run(stored: StoredStep | undefined): Promise<StepOutcome> {
    const execution = this.#execution;
    const { name } = this.#identity;
    this.#attempt = (stored?.attempt ?? 0) - Number(stored?.status === "running");
    this.#failures = stored?.failures ?? 0;
    if (stored?.status === "retrying") await execution.park(name);
    for (;;) {
      const { result = null, error = null } = await execution.perform(() => this.#try());
      if (this.#turn) return execution.deliver({ name, result, error }, this.#turn);
      await execution.park(name);
    }
  }

  /** Makes one attempt and stores how it went. */
  async #try(): Promise<StepDraft> {
    const execution = this.#execution;
    const call = new Call([]);
    this.#attempt++;
    this.#startedAt = performance.now();
    execution.calls.add(call);
    let draft: StepDraft;
    try {
      if (this.#settings.transactional) return await execution.parts.db.transaction((tx) => this.#commit(call, tx));
      draft = this.#ended({ result: await this.#call(call) });
    } catch (error) {
      // After a lost answer the commit may have stored the number.
      if (this.#turn) execution.turns.drop(this.#turn, 1);
      this.#turn = undefined;
      draft = this.#failed(error);
    } finally {
      execution.calls.delete(call);
    }
    await execution.record(draft);
    return draft;
  }

  async #commit(call: Call, tx: TransactionSql): Promise<StepDraft> {
    const execution = this.#execution;
    call.enter(tx);
    const draft = this.#ended({ result: await this.#call(call) });
    execution.heed(await execution.parts.journal.record(execution.hold, draft, tx));
    if (execution.left) throw new PgcastError("lease_lost", "The step's writes are rolled back.");
    return draft;
  }

  /** Resolves to the result as JSON text. */
  async #call(call: Call): Promise<string | undefined> {
    const execution = this.#execution;
    const { name } = this.#identity;
    const { timeoutMs } = this.#settings;
    const context = {
      get signal() {
        return call.signal;
      },
      tx: call.tx,
      attempt: this.#attempt,
      key: `${execution.hold.run_id}/${name}`,
    };
    const timeOut = (): void => call.abort(new PgcastError("timeout", `It ran past its timeout of ${timeoutMs} ms.`));
    const announce = (): void => {
      this.#announcing = execution.record(this.#draft({ status: "running" }));
    };
    const timers = [setTimeout(announce, ANNOUNCE_MS), timeoutMs && setTimeout(timeOut, timeoutMs)];
    let value: unknown;
    try {
      value = await call.race(() => this.#fn(context));
    } finally {
      for (const timer of timers) clearTimeout(timer);
      await this.#announcing;
    }
    if (isOutcome(value)) throw value;
    if (value === undefined) return undefined;
    this.#unstorable = true;
    const text = encodeValue(value, `The result of the step ${quote(name)}`, execution.parts.limits);
    this.#unstorable = false;
    return text;
  }

  #failed(thrown: unknown): StepDraft {
    const { maxAttempts, backoffMinMs, backoffMaxMs } = this.#settings;
    const outcome = isOutcome(thrown) ? thrown : undefined;
    if (outcome?.kind === "snooze") {
      this.#attempt--;
      return this.#draft({ status: "retrying", wake_in: interval(outcome.delayMs) });
    }
    const cause = outcome ? new Error(outcome.reason) : thrown;
    if (!outcome && !this.#execution.left) this.#execution.report(cause, `the step ${quote(this.#identity.name)}`);
    const error = toFailure(cause);
    this.#failures++;
    if (outcome || this.#unstorable || this.#attempt >= maxAttempts) return this.#ended({ status: "failed", error });
    const backoff = Math.min(backoffMinMs * 2 ** Math.min(this.#attempt - 1, 40), Math.max(backoffMinMs, backoffMaxMs));
    return this.#draft({ status: "retrying", error, wake_in: interval(Math.round(backoff * (1 - Math.random() / 4))) });
  }

  #ended(change: Partial<StepDraft>): StepDraft {
    this.#turn = this.#execution.turns.reserve();
    return this.#draft({ ...change, turn: this.#turn.number });
  }

  #draft(change: Partial<StepDraft>): StepDraft {
    const elapsed = interval(performance.now() - this.#startedAt);
    return {
      ...this.#identity,
      status: "completed",
      attempt: this.#attempt,
      failures: this.#failures,
      elapsed,
      ...change,
    };
  }
}
