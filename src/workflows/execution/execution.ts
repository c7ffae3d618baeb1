import { setImmediate as nextTurn } from "node:timers/promises";
import type { Call } from "../../bus/worker/call.ts";
import { isOutcome } from "../../bus/worker/outcome.ts";
import type { Database } from "../../db/database.ts";
import { isContended } from "../../db/failure.ts";
import { PgcastError, quote } from "../../model/errors.ts";
import type { Limits } from "../../model/limits.ts";
import type { Message } from "../../model/message.ts";
import type { Reporter } from "../../model/reporter.ts";
import { sleep, Wakeup } from "../../model/wakeup.ts";
import { StepError, toFailure } from "../failure.ts";
import type { RunStatus } from "../records.ts";
import { encodeValue } from "../values.ts";
import type { Hold, Journal, StepDraft, StoredStep } from "./journal.ts";
import { type Turn, Turns } from "./turns.ts";

/** Every step of a run is in memory while the run is replayed. */
const MAX_STEPS = 100_000;
const RETRY_MS = 250;

export interface ExecutionParts {
  journal: Journal;
  db: Database;
  limits: Limits;
  reporter: Reporter;
}

/** How a step ended. */
export type StepOutcome = Pick<StoredStep, "name" | "result" | "error">;

/** What a call gets once its execution is over. The function is not resumed, and so no `catch` or `finally` in it runs. */
export function never(): Promise<never> {
  return new Promise(() => {});
}

/**
 * One pass over a workflow's function, under the lease on one message. It lasts until the function ends, or until all
 * that it waits for is parked: a sleep, an event, a child or a retry.
 */
export class Execution {
  readonly parts: ExecutionParts;
  readonly hold: Hold;
  readonly message: Message;
  readonly turns: Turns;
  /** The attempts that are running. */
  readonly calls = new Set<Call>();
  /** The step whose outcome the function got last. */
  latest: string | undefined;
  readonly #stored: Map<string, StoredStep>;
  readonly #names = new Set<string>();
  readonly #parked = new Map<string, (step: StoredStep | Promise<StoredStep>) => void>();
  readonly #wakeup = new Wakeup();
  #latestFailed: string | undefined;
  #ending: { value: unknown } | { error: unknown } | undefined;
  #busy = 0;
  #pollAt = Number.POSITIVE_INFINITY;
  #suspending: Promise<unknown> | undefined;
  #draining = false;
  #left = false;
  #fault: { error: unknown } | undefined;

  constructor(parts: ExecutionParts, id: number, message: Message, steps: StoredStep[]) {
    this.parts = parts;
    this.hold = { run_id: id, receipt: message.receipt };
    this.message = message;
    this.#stored = new Map(steps.map((step) => [step.name, step]));
    this.turns = new Turns(steps.reduce((last, step) => Math.max(last, step.turn ?? 0), 0));
  }

  get left(): boolean {
    return this.#left;
  }

  /** Resolves to whether the message has done its job: the run has finished, or waits without it. */
  async run(body: () => unknown): Promise<boolean> {
    const end = (ending: { value: unknown } | { error: unknown }): void => {
      this.#ending = ending;
      this.drain();
    };
    new Promise((resolve) => resolve(body())).then(
      (value) => end({ value }),
      (error) => end({ error }),
    );
    try {
      // The turn lets the function make every call that it can, so that being idle means something.
      for (await nextTurn(); !this.#left; await nextTurn()) {
        const idle = this.#busy === 0;
        const ending = this.#ending;
        // The steps beside one that failed get to finish, so that a retry need not repeat them.
        if (ending && (idle || !("error" in ending && ending.error instanceof StepError)))
          return await this.#finish(ending);
        if (this.#draining && idle) break;
        const pollIn =
          this.#draining || this.#parked.size === 0
            ? Number.POSITIVE_INFINITY
            : idle
              ? 0
              : this.#pollAt - performance.now();
        if (pollIn > 0) await this.#wakeup.wait(pollIn);
        else if (await this.#poll(idle)) return true;
      }
      if (this.#fault) throw this.#fault.error;
      return false;
    } finally {
      this.leave();
    }
  }

  /** Lets the running steps finish, starts no others, and then leaves. */
  drain(): void {
    this.#draining = true;
    this.#wakeup.wake();
  }

  /** Stops now. */
  leave(reason?: Error): void {
    this.#left = true;
    for (const call of this.calls)
      call.abort(reason ?? new PgcastError("run_cancelled", "The run has ended, or has moved to another worker."));
    this.drain();
  }

  /** Says that a parked step may have an outcome. */
  stir(): void {
    this.#pollAt = 0;
    this.#wakeup.wake();
  }

  /** Claims a name for a call of the function, and returns what is stored under it. */
  claim(name: string, kind: StoredStep["kind"]): StoredStep | undefined {
    const stored = this.#stored.get(name);
    if (this.#names.has(name)) {
      throw new PgcastError(
        "invalid_name",
        `The step name ${quote(name)} is used twice in one run. Give each step its own; in a loop, add the index.`,
      );
    }
    if (stored && stored.kind !== kind) {
      throw new PgcastError(
        "invalid_name",
        `The ${kind} ${quote(name)} is stored as a ${stored.kind}, so the code has changed under this run. Give it a new name.`,
      );
    }
    if (this.#names.size === MAX_STEPS) {
      throw new PgcastError(
        "too_large",
        `${quote(name)} is past the ${MAX_STEPS} steps that a run may have. Move some to child workflows.`,
      );
    }
    this.#names.add(name);
    this.#stored.delete(name);
    return stored;
  }

  /** Does new work, unless the execution is ending. The run does not suspend meanwhile. */
  async perform<T>(work: () => Promise<T>): Promise<T> {
    if (this.#suspending) await this.#suspending;
    if (this.#draining) return never();
    const result = await this.#whileBusy(work());
    return this.#left ? never() : result;
  }

  /** Stores a change of a step. If that is refused, what is stored is unknown, and only a replay can tell. */
  async record(draft: StepDraft): Promise<void> {
    try {
      if (!this.#left) this.heed(await this.#persist(() => this.parts.journal.record(this.hold, draft)));
    } catch (error) {
      this.#fault ??= { error };
      this.leave();
    }
  }

  /** Acts on the run's status, as a write has answered it. */
  heed(status: RunStatus | null): void {
    if (status === null) this.leave();
    else if (status === "paused") this.drain();
  }

  /** Resolves when a waiting step has its outcome and its turn has come, or when a step's retry is due. */
  park(name: string): Promise<StoredStep> {
    this.stir();
    return new Promise((resolve) => this.#parked.set(name, resolve));
  }

  /** Resolves when it is this outcome's turn. */
  async deliver<T extends StepOutcome>(outcome: T, turn: Turn): Promise<T> {
    await this.#whileBusy(this.turns.take(turn));
    if (this.#left) return never();
    this.latest = outcome.name;
    if (outcome.error) this.#latestFailed = outcome.name;
    return outcome;
  }

  report(error: unknown, doing: string): void {
    this.parts.reporter.error(error, { doing: `${doing} of run ${this.hold.run_id}`, queue: this.message.queue });
  }

  async #whileBusy<T>(work: Promise<T>): Promise<T> {
    this.#busy++;
    try {
      return await work;
    } finally {
      if (--this.#busy === 0 && (this.#parked.size > 0 || this.#draining)) this.#wakeup.wake();
    }
  }

  /** Resolves to whether the run is suspended. */
  async #poll(idle: boolean): Promise<boolean> {
    const names = [...this.#parked.keys()];
    const reserved = this.turns.reserve(names.length);
    this.#pollAt = Number.POSITIVE_INFINITY;
    // Not repeated after a failure: the first call may have given out turns that the second would not report.
    const polling = this.parts.journal.poll(this.hold, names, reserved.number - 1, idle).then((poll) => {
      if (!poll || poll.suspended) this.drain();
      return poll;
    });
    if (idle) this.#suspending = polling.catch(() => this.drain());
    const poll = await polling;
    this.#suspending = undefined;

    const steps = poll?.steps ?? [];
    for (const step of steps) {
      this.#parked.get(step.name)?.(step.turn === null ? step : this.deliver(step, this.turns.stored(step.turn)));
      this.#parked.delete(step.name);
    }
    this.turns.drop(reserved, steps.filter((step) => step.turn !== null).length);
    this.#pollAt = Math.min(this.#pollAt, performance.now() + (poll?.dueIn ?? Number.POSITIVE_INFINITY));
    return poll?.suspended ?? false;
  }

  async #finish(ending: { value: unknown } | { error: unknown }): Promise<boolean> {
    const { journal, limits } = this.parts;
    let output: string | undefined;
    try {
      if ("error" in ending) throw ending.error;
      if (isOutcome(ending.value)) throw ending.value;
      if (ending.value !== undefined) output = encodeValue(ending.value, "The result of the workflow", limits);
    } catch (thrown) {
      const error = isOutcome(thrown)
        ? new Error(thrown.kind === "giveUp" ? thrown.reason : "snooze() belongs in a step. Use run.sleep here.")
        : thrown;
      if (!(error instanceof StepError)) this.report(error, "the function");
      const failure = { ...toFailure(error), step: error instanceof StepError ? error.step : this.#latestFailed };
      return this.#persist(() => journal.finish(this.hold, undefined, failure));
    }
    return this.#persist(() => journal.finish(this.hold, output, undefined));
  }

  /** Keeps trying through an outage for as long as the lease holds, so that finished work is not lost. */
  async #persist<T>(write: () => Promise<T>): Promise<T> {
    for (;;) {
      try {
        return await write();
      } catch (error) {
        if (this.#left || !(isContended(error) || (error instanceof PgcastError && error.retryable))) throw error;
        await sleep(RETRY_MS);
      }
    }
  }
}
