import { Merger } from "../../bus/merger.ts";
import type { Database } from "../../db/database.ts";
import type { Transaction } from "../../db/transaction.ts";
import type { Failure } from "../failure.ts";
import type { RunStatus, StepInfo } from "../records.ts";

/** What a replay needs of a step. */
export interface StoredStep {
  name: string;
  kind: StepInfo["kind"];
  status: StepInfo["status"];
  /** Null until its outcome has been handed to the workflow's function. */
  turn: number | null;
  attempt: number;
  failures: number;
  result: string | null;
  error: Failure | null;
}

/** The fields of `pgcast.step_draft` that describe the step. */
export interface StepDraft {
  name: string;
  kind: StepInfo["kind"];
  status: StepInfo["status"];
  label: string;
  total?: number;
  after?: string;
  turn?: number;
  attempt: number;
  failures: number;
  elapsed?: string;
  wake_in?: string;
  result?: string;
  error?: Failure;
  awaits?: object;
}

/** The right to advance one run. */
export interface Hold {
  run_id: number;
  receipt: string;
}

export interface Poll {
  steps: StoredStep[];
  /** Milliseconds until the next timer of a parked step. */
  dueIn: number | null;
  suspended: boolean;
}

type Begun = { input: unknown; key: string | null; steps: StoredStep[] } | "stale" | "lost";

/** The SQL of a worker. Each write answers null or false, and stores nothing, once the hold is gone. */
export class Journal {
  readonly #db: Database;
  readonly #steps = new Merger<StepDraft, RunStatus | null>((_lane, drafts) => this.#record(drafts));

  constructor(db: Database) {
    this.#db = db;
  }

  begin(run: number, workflow: string, receipt: string): Promise<Begun> {
    return this.#db.value("pgcast.begin_run($1::bigint, $2, $3)", [run, workflow, receipt]);
  }

  /** Stores a step and answers the run's status. Outside a transaction, the steps of all runs share a commit. */
  async record(hold: Hold, step: StepDraft, tx?: Transaction): Promise<RunStatus | null> {
    const draft = { ...hold, ...step };
    if (tx) return (await this.#record([draft], tx))[0] ?? null;
    return this.#steps.submit("", draft, 10, (step.awaits ? JSON.stringify(step.awaits) : (step.result ?? "")).length);
  }

  poll({ run_id, receipt }: Hold, parked: string[], lastTurn: number, idle: boolean): Promise<Poll | null> {
    const call = "pgcast.poll_run($1::bigint, $2, $3::text[], $4::integer, $5::boolean)";
    return this.#db.value(call, [run_id, receipt, parked, lastTurn, idle]);
  }

  finish({ run_id, receipt }: Hold, output: string | undefined, failure: Failure | undefined): Promise<boolean> {
    const call = "pgcast.finish_run($1::bigint, $2, $3::json, $4::json)";
    return this.#db.value(call, [run_id, receipt, output, failure && JSON.stringify(failure)]);
  }

  #record(drafts: StepDraft[], tx?: Transaction): Promise<(RunStatus | null)[]> {
    return this.#db.value("pgcast.record_steps($1::json, $2::boolean)", [JSON.stringify(drafts), !tx], { tx });
  }
}
