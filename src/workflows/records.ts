// Reading runs and their steps.
import type { Database } from "../db/database.ts";
import { checkId, checkOptions, invalidOption, optional } from "../model/options.ts";
import type { Failure } from "./failure.ts";
import { checkName, checkPage, type PageOptions, withDates } from "./values.ts";

export const RUN_STATUSES = ["queued", "running", "waiting", "paused", "completed", "failed", "cancelled"] as const;
export const STEP_STATUSES = ["running", "waiting", "retrying", "completed", "failed", "cancelled"] as const;
export const STEP_KINDS = ["step", "sleep", "wait", "child"] as const;

/** Where a run is. One that is "waiting" holds no worker. */
export type RunStatus = (typeof RUN_STATUSES)[number];

/** A run, as listed. */
export interface RunSummary {
  /** Later runs have higher ids. */
  id: number;
  /** Its workflow's name. */
  workflow: string;
  /** Where it is now. */
  status: RunStatus;
  /** The key that it was started with. */
  key: string | null;
  /** The run that started it as a child. */
  parent: number | null;
  /** Why it failed or was cancelled. */
  error: Failure | null;
  /** When it was started. */
  createdAt: Date;
  /** When a worker first took it. */
  startedAt: Date | null;
  /** When it completed, failed or was cancelled. */
  finishedAt: Date | null;
}

/** One step of a run. */
export interface StepInfo {
  /** Its run's id. */
  run: number;
  /** Unique in its run. */
  name: string;
  /** The call that made it: `step` or `map`, `sleep`, `waitFor`, `child` or `children`. */
  kind: (typeof STEP_KINDS)[number];
  /** Where it is now. */
  status: (typeof STEP_STATUSES)[number];
  /** What statistics count it under: for an item of a map, the map's name. */
  group: string;
  /** For an item of a map, how many items there are. */
  total: number | null;
  /** The number of its latest attempt, from 1. */
  attempt: number;
  /** The step whose end let this one start. */
  after: string | null;
  /** The id of the child run. */
  child: number | null;
  /** What it returned: for a wait the event, for a child that run's output. */
  result: unknown;
  /** Why it failed, or why its last attempt did. */
  error: Failure | null;
  /** When its first attempt began. */
  startedAt: Date;
  /** When it completed, failed for good or was cancelled. */
  finishedAt: Date | null;
  /** When its sleep ends, its wait times out or its retry is due. */
  wakeAt: Date | null;
}

/** A run with all that is stored of it. */
export interface RunInfo extends RunSummary {
  /** What the run was started with. */
  input: unknown;
  /** What the workflow returned. Null until it has completed. */
  output: unknown;
  /** In the order that they started. */
  steps: StepInfo[];
  /** The names of the steps that the run's end had to wait for, first to last. Speeding up any other gains nothing. */
  criticalPath: string[];
}

/** The options of `bus.runs`. */
export interface RunFilter extends PageOptions {
  /** Only the runs of this workflow. Default: of all. */
  workflow?: string;
  /** Only the runs with this status. Default: with any. */
  status?: RunStatus;
  /** Only the children of this run. */
  parent?: number;
}

/** A workflow, and how many of its retained runs have each status. */
export type WorkflowSummary = { name: string } & Record<RunStatus, number>;

/** How one step has fared. Durations run from its first attempt to its end, and are null until one has ended. */
export interface StepStats {
  /** The step's name, or for the items of a map, the map's. */
  name: string;
  /** The call that made it. */
  kind: StepInfo["kind"];
  /** How often it has completed or failed. */
  count: number;
  /** How often it has failed for good. */
  failed: number;
  /** Attempts that have ended, either way. */
  attempts: number;
  /** Failed attempts. */
  failures: number;
  /** `failures` over `attempts`. */
  failureRate: number;
  /** The mean duration, in milliseconds. */
  meanMs: number | null;
  /** The median duration. */
  p50Ms: number | null;
  /** The duration that 95 in 100 stayed within. */
  p95Ms: number | null;
  /** The longest duration. */
  maxMs: number | null;
}

/** A `RunInfo` as JSON text, with every digit of the user's data. */
export async function describeRun(db: Database, id: number): Promise<string> {
  const [row] = await db.query<[string]>("select pgcast.describe_run($1::bigint)::text", [id]);
  return (row as [string])[0];
}

export async function listRuns(db: Database, filter: RunFilter): Promise<RunSummary[]> {
  checkOptions(filter, ["workflow", "status", "parent", "before", "limit"], "runs");
  const { status } = filter;
  if (status !== undefined && !RUN_STATUSES.includes(status))
    throw invalidOption("status", status, `one of ${RUN_STATUSES.join(", ")}`);
  const workflow = optional(filter.workflow, "workflow", (name) => checkName(name, "workflow"));
  const runs = await db.value<RunSummary[]>(
    `array(
      select r from pgcast.run_summaries r
      where ($1 is null or workflow = $1) and ($2 is null or status = $2) and ($3 is null or parent = $3::bigint)
        and id < $4::bigint
      order by id desc
      limit $5::integer
    )`,
    [workflow, status, optional(filter.parent, "parent", checkId), ...checkPage(filter)],
    { prepare: false },
  );
  return runs.map(withDates);
}

export function listWorkflows(db: Database): Promise<WorkflowSummary[]> {
  const counts = RUN_STATUSES.map((status) => `count(*) filter (where status = '${status}') as ${status}`);
  return db.value(`array(
    select to_json(w) from (
      select name, ${counts.join(", ")} from pgcast.workflows left join pgcast.runs on workflow = name group by name order by name
    ) as w
  )`);
}
