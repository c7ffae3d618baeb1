import { RETRY_OPTIONS } from "../bus/retry-options.ts";
import type { WorkOptions } from "../bus/worker/options.ts";
import type { Worker } from "../bus/worker/worker.ts";
import { interval } from "../db/database.ts";
import type { TxOption } from "../db/transaction.ts";
import type { RawJson } from "../model/data.ts";
import { type Duration, toPositiveMilliseconds } from "../model/duration.ts";
import { PgcastError } from "../model/errors.ts";
import { checkLabel, checkOptions, invalidOption, optional } from "../model/options.ts";
import type { RunContext } from "./context.ts";
import type { Engine } from "./engine.ts";
import { DEFAULT_STEP, resolveStep, type StepRetries, type StepSettings } from "./execution/step.ts";
import { listRuns, type RunFilter, type RunSummary, type StepStats } from "./records.ts";
import { Run } from "./run.ts";
import { checkName, encodeValue } from "./values.ts";

/** A workflow's code. It runs again from the top whenever the run resumes, so all its effects belong in steps. */
export type WorkflowFunction<Input = unknown, Output = unknown> = (
  input: Input,
  run: RunContext,
) => Output | Promise<Output>;

/** The options of `bus.workflow`. The retry options are the defaults of its steps. */
export interface WorkflowOptions extends StepRetries {
  /** A run that has not finished this long after it was started fails. Default: none. */
  timeout?: Duration;
  /** How long a finished run is kept, with its steps and children. Default "7d". */
  retention?: Duration;
}

/** The options of `workflow.start`. */
export interface StartOptions extends TxOption {
  /** The same key on the same workflow within 24 hours starts nothing, and answers the first run. */
  key?: string;
  /** Replaces the workflow's timeout for this run. */
  timeout?: Duration;
}

/** The options of `workflow.work`: a worker's, but `concurrency`, the runs that advance at once, defaults to 10. */
export type WorkflowWorkOptions = Pick<WorkOptions, "concurrency" | "lease" | "onError" | "signal">;

/** The fields of `pgcast.run_draft`. */
export interface RunDraft {
  workflow: string;
  input: string;
  key?: string;
  timeout?: string;
  default_timeout?: string;
  retention?: string;
}

/** @internal */
export interface Definition {
  name: string;
  fn: WorkflowFunction;
  steps: StepSettings;
  timeout: string | undefined;
  retention: string;
  /** Refuses an input before a run is started with it. */
  check?: (input: unknown) => void;
  /** A workflow that the same worker serves. */
  companion?: Definition;
}

/** @internal */
export function define(name: string, fn: unknown, options: WorkflowOptions): Definition {
  if (typeof fn !== "function") throw invalidOption("A workflow", fn, "a function");
  checkOptions(options, ["timeout", "retention", ...RETRY_OPTIONS], "workflow");
  const { timeout, retention = "7d", ...retries } = options;
  return {
    name,
    fn: fn as WorkflowFunction,
    steps: resolveStep(retries, DEFAULT_STEP),
    timeout: interval(optional(timeout, "timeout", toPositiveMilliseconds)),
    retention: interval(toPositiveMilliseconds(retention, "retention")) as string,
  };
}

/** A workflow, from `bus.workflow` or `bus.graph`. Making it costs nothing. */
export class Workflow<Input = unknown, Output = unknown> {
  /** The name that its runs are stored under. */
  readonly name: string;
  /** @internal */
  readonly definition: Definition | undefined;
  readonly #engine: Engine;

  /** @internal */
  constructor(engine: Engine, name: string, definition?: Definition) {
    this.#engine = engine;
    this.name = checkName(name, "workflow");
    this.definition = definition;
  }

  /** Advances this workflow's runs in this process, until the worker is stopped. */
  async work(options: WorkflowWorkOptions = {}): Promise<Worker> {
    checkOptions(options, ["concurrency", "lease", "onError", "signal"], "work");
    if (this.definition) return this.#engine.work(this.definition, options);
    throw new PgcastError("invalid_option", `To work on "${this.name}", give its function: bus.workflow(name, fn).`);
  }

  /** Starts a run. Without `tx` it is on disk once this resolves. */
  async start(input: Input | RawJson, options: StartOptions = {}): Promise<Run<Output> & { duplicate: boolean }> {
    checkOptions(options, ["key", "timeout", "tx"], "start");
    const { id, duplicate } = await this.#engine.start(this.draft(input, options), options.tx);
    return Object.assign(this.run(id), { duplicate });
  }

  /** A handle on a run. */
  run(id: number): Run<Output> {
    return new Run(this.#engine.host, id);
  }

  /** This workflow's runs, newest first. */
  runs(filter: Omit<RunFilter, "workflow"> = {}): Promise<RunSummary[]> {
    return listRuns(this.#engine.host.parts.db, { ...filter, workflow: this.name });
  }

  /** Durations and failure rates by step, over the newest 1,000 runs. */
  stats(): Promise<StepStats[]> {
    return this.#engine.host.parts.db.value("pgcast.step_stats((pgcast.find_workflow($1)).name)", [this.name]);
  }

  /** @internal */
  draft(input: unknown, { key, timeout }: StartOptions): RunDraft {
    const text = encodeValue(input ?? null, `The input of "${this.name}"`, this.#engine.host.parts.limits);
    this.definition?.check?.(JSON.parse(text));
    return {
      workflow: this.name,
      input: text,
      key: optional(key, "key", checkLabel),
      timeout: interval(optional(timeout, "timeout", toPositiveMilliseconds)),
      default_timeout: this.definition?.timeout,
      retention: this.definition?.retention,
    };
  }
}
