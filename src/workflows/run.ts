import { SLOW_MS } from "../db/database.ts";
import { PgcastError } from "../model/errors.ts";
import { checkId } from "../model/options.ts";
import type { Failure } from "./failure.ts";
import { type AwaitOptions, follow, type Host } from "./host.ts";
import { describeRun, type RunInfo, type RunStatus } from "./records.ts";
import { withDates } from "./values.ts";

interface Ending {
  workflow: string;
  status: RunStatus;
  output: string | null;
  error: Failure | null;
}

/**
 * A handle on one run, from `workflow.start`, `workflow.run(id)` or `bus.run(id)`. It works in any process.
 * Cancelling, pausing, resuming and retrying reach the run's children too, and resolve to whether they applied.
 */
export class Run<Output = unknown> {
  /** Unique among the runs of all workflows. */
  readonly id: number;
  readonly #host: Host;

  /** @internal */
  constructor(host: Host, id: number) {
    this.#host = host;
    this.id = checkId(id, "A run id");
  }

  /** Waits for what the workflow returns. Rejects with `run_failed` or `run_cancelled`, and the stored error as `cause`. */
  async result(options: AwaitOptions = {}): Promise<Output> {
    const { workflow } = await this.#ending();
    const what = `Run ${this.id} of "${workflow}"`;
    const { status, output, error } = await follow(
      this.#host,
      `$workflow.${workflow}.${this.id}.run.*`,
      what,
      options,
      async () => {
        const ending = await this.#ending();
        return ending.status === "completed" || ending.error ? ending : undefined;
      },
    );
    if (!error) return (output === null ? undefined : JSON.parse(output)) as Output;
    if (status === "cancelled") throw new PgcastError("run_cancelled", `${what} was cancelled.`, { cause: error });
    throw new PgcastError("run_failed", `${what} failed. ${error.message}`, { cause: error });
  }

  /** Where the run is now. */
  status(): Promise<RunStatus> {
    return this.#host.parts.db.value("(pgcast.find_run($1::bigint)).status", [this.id]);
  }

  /** The run with its input, output, steps and critical path. */
  async info(): Promise<RunInfo> {
    const info: RunInfo = withDates(JSON.parse(await describeRun(this.#host.parts.db, this.id)));
    return { ...info, steps: info.steps.map(withDates) };
  }

  /** Ends an unfinished run. Nothing more is stored, and the signals of its running steps abort. */
  cancel(): Promise<boolean> {
    return this.#control("cancel");
  }

  /** Lets the running steps finish, and starts no others. The run's timeout keeps counting. */
  pause(): Promise<boolean> {
    return this.#control("pause");
  }

  /** Undoes `pause`. */
  resume(): Promise<boolean> {
    return this.#control("resume");
  }

  /** Takes up a failed or cancelled run where it stopped, with fresh attempts and a fresh timeout. */
  retry(): Promise<boolean> {
    return this.#control("retry");
  }

  #control(verb: string): Promise<boolean> {
    return this.#host.parts.db.value("pgcast.control_run($1::bigint, $2)", [this.id, verb], { timeout: SLOW_MS });
  }

  #ending(): Promise<Ending> {
    return this.#host.parts.db.value(
      "(select e from (select workflow, status, output::text, error from pgcast.find_run($1::bigint)) as e)",
      [this.id],
    );
  }
}
