// Reading runs and their steps.
import type { Database } from "../db/database.ts";
import { checkOptions, invalidOption, optional } from "../model/options.ts";
import type { Failure } from "./failure.ts";
import { checkId, checkName, checkPage, type PageOptions, withDates } from "./values.ts";

export const RUN_STATUSES = ["queued", "running", "waiting", "paused", "completed", "failed", "cancelled"] as const;
export const STEP_STATUSES = ["running", "waiting", "retrying", "completed", "failed", "cancelled"] as const;
export const STEP_KINDS = ["step", "sleep", "wait", "child"] as const;

/** Where a run is. One that is "waiting" holds no worker. */
export type RunStatus = (typeof RUN_STATUSES)[number];

/** A run, as listed. */
export interface RunSummary {
  id: number;
  workflow: string;
  status: RunStatus;
  key: string | null;
  /** The run that started it as a child. */
  parent: number | null;
  error: Failure | null;
  createdAt: Date;
  /** When a worker first took it. */
  startedAt: Date | null;
  finishedAt: Date | null;
}

/** One step of a run. */
export interface StepInfo {
  run: number;
  name: string;
  kind: (typeof STEP_KINDS)[number];
  status: (typeof STEP_STATUSES)[number];
  /** What statistics count it under: for an item of a map, the map's name. */
  group: string;
  /** For an item of a map, how many items there are. */
  total: number | null;
  attempt: number;
  /** The step whose end let this one start. */
  after: string | null;
  /** The id of the child run. */
  child: number | null;
  result: unknown;
  /** Why it failed, or why its last attempt did. */
  error: Failure | null;
  startedAt: Date;
  finishedAt: Date | null;
  /** When its sleep ends, its wait times out or its retry is due. */
  wakeAt: Date | null;
}

/** A run with all that is stored of it. */
export interface RunInfo extends RunSummary {
  input: unknown;
  output: unknown;
  /** In the order that they started. */
  steps: StepInfo[];
  /** The names of the steps that the run's end had to wait for, first to last. Speeding up any other gains nothing. */
  criticalPath: string[];
}

/** The options of `bus.runs`. */
export interface RunFilter extends PageOptions {
  workflow?: string;
  status?: RunStatus;
  /** Only the children of this run. */
  parent?: number;
}

/** A workflow, and how many of its retained runs have each status. */
export type WorkflowSummary = { name: string } & Record<RunStatus, number>;

/** How one step has fared. Durations run from its first attempt to its end, and are null until one has ended. */
export interface StepStats {
  name: string;
  kind: StepInfo["kind"];
  /** How often it has completed or failed. */
  count: number;
  /** How often it has failed for good. */
  failed: number;
  attempts: number;
  /** Failed attempts. */
  failures: number;
  /** `failures` over `attempts`. */
  failureRate: number;
  meanMs: number | null;
  p50Ms: number | null;
  p95Ms: number | null;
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
