import { setImmediate as nextTurn } from "node:timers/promises";
import type { Call } from "../../bus/worker/call.ts";
import type { Database } from "../../db/database.ts";
import { isContended } from "../../db/failure.ts";
import { PgcastError } from "../../model/errors.ts";
import type { Limits } from "../../model/limits.ts";
import type { Message } from "../../model/message.ts";
import type { Reporter } from "../../model/reporter.ts";
import { sleep, Wakeup } from "../../model/wakeup.ts";
import { StepError, toFailure } from "../failure.ts";
import type { RunStatus } from "../records.ts";
import { conclude, type Ending } from "./ending.ts";
import type { Hold, Journal, StepDraft, StoredStep } from "./journal.ts";
import { StepNames } from "./names.ts";
import { type Turn, Turns } from "./turns.ts";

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
function never(): Promise<never> {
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
  readonly names: StepNames;
  readonly turns: Turns;
  /** The attempts that are running. */
  readonly calls = new Set<Call>();
  /** The step whose outcome the function got last. */
  latest: string | undefined;
  readonly #parked = new Map<string, (step: StoredStep | Promise<StoredStep>) => void>();
  readonly #wakeup = new Wakeup();
  #latestFailed: string | undefined;
  #ending: Ending | undefined;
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
    this.names = new StepNames(steps);
    this.turns = new Turns(steps.reduce((last, step) => Math.max(last, step.turn ?? 0), 0));
  }

  get left(): boolean {
    return this.#left;
  }

  /** Resolves to whether the message has done its job: the run has finished, or waits without it. */
  async run(body: () => unknown): Promise<boolean> {
    const end = (ending: Ending): void => {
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
        const polling = !this.#draining && this.#parked.size > 0;
        if (idle) this.#pollAt = 0;
        const pollIn = polling ? this.#pollAt - performance.now() : Number.POSITIVE_INFINITY;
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

  #finish(ending: Ending): Promise<boolean> {
    const { journal, limits } = this.parts;
    const concluded = conclude(ending, limits);
    if ("output" in concluded) return this.#persist(() => journal.finish(this.hold, concluded.output, undefined));
    const { error } = concluded;
    if (!(error instanceof StepError)) this.report(error, "the function");
    const failure = { ...toFailure(error), step: error instanceof StepError ? error.step : this.#latestFailed };
    return this.#persist(() => journal.finish(this.hold, undefined, failure));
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
