import { createHash } from "node:crypto";
import { interval } from "../db/database.ts";
import { type Duration, toMilliseconds } from "../model/duration.ts";
import { type Event, withJson } from "../model/event.ts";
import { memberText } from "../model/json-text.ts";
import { checkOptions, invalidOption, optional } from "../model/options.ts";
import { checkPattern } from "../model/pattern.ts";
import { checkTime } from "../model/time.ts";
import { encodeWhere } from "../model/where.ts";
import { literalPrefix } from "../streams/selection.ts";
import type { Execution, StepOutcome } from "./execution/execution.ts";
import type { StepDraft, StoredStep } from "./execution/journal.ts";
import {
  resolveStep,
  STEP_OPTIONS,
  Step,
  type StepContext,
  type StepFunction,
  type StepIdentity,
  type StepOptions,
  type StepSettings,
} from "./execution/step.ts";
import { StepError } from "./failure.ts";
import { alone, forEach, type Place } from "./places.ts";
import type { Stored } from "./values.ts";
import type { Workflow } from "./workflow.ts";

/** The options of `run.map`. Those of a step apply to each item. */
export interface MapOptions<Transactional extends boolean = boolean> extends StepOptions<Transactional> {
  /** Items in progress at once. Default 10. */
  concurrency?: number;
}

/** The options of `run.waitFor`. */
export interface WaitForOptions {
  /** Only an event whose data contains this, as Postgres's `@>` has it. */
  where?: unknown;
  /** Resolves to null if no event has come by then. Default: waits for ever. */
  timeout?: Duration;
  /** Which events count: those since the run's "start" (the default), or those from "now" on. */
  from?: "start" | "now";
  /** The step's name. Default: made of the pattern and `where`. */
  name?: string;
}

/** The options of `run.child`. */
export interface ChildOptions {
  /** Replaces the timeout of the child's workflow. */
  timeout?: Duration;
}

const CALLS = ["step", "map", "sleep", "waitFor", "child", "children"] as const;

/**
 * What a workflow's function gets as `run`. Each call is a step with a name of its own, stored under that name. One
 * that has failed for good rejects with a {@link StepError}. Calls may run in parallel, as under `Promise.all`.
 */
export class RunContext {
  /** The run's id. */
  readonly id: number;
  /** The key that the run was started with. */
  readonly key: string | null;
  readonly #execution: Execution;
  readonly #defaults: StepSettings;
  readonly #find: (name: string) => Workflow;
  /** By pattern and filter: how many waits there have been, and the last event that one got. */
  readonly #waits = new Map<string, { count: number; lastId?: number }>();

  /** @internal */
  constructor(execution: Execution, key: string | null, defaults: StepSettings, find: (name: string) => Workflow) {
    this.id = execution.hold.run_id;
    this.key = key;
    this.#execution = execution;
    this.#defaults = defaults;
    this.#find = find;
    // A call may fail while the function awaits another. Left unhandled, that would end the process and all its runs.
    for (const name of CALLS) {
      const method = this[name];
      const call = (...values: unknown[]): Promise<unknown> => {
        const promise: Promise<unknown> = Reflect.apply(method, this, values);
        promise.catch(() => {});
        return promise;
      };
      Object.assign(this, { [name]: call });
    }
  }

  /** Runs `fn` until it succeeds, and stores its result as JSON. It may also return `giveUp()` or `snooze()`. */
  async step<Result, Transactional extends boolean = false>(
    name: string,
    fn: (step: StepContext<NoInfer<Transactional>>) => Result,
    options: StepOptions<Transactional> = {},
  ): Promise<Stored<Awaited<Result>>> {
    checkOptions(options, STEP_OPTIONS, "step");
    return this.#step(alone(name), checkFunction(fn), resolveStep(options, this.#defaults));
  }

  /** Runs a step for each item, named `name[0]`, `name[1]` and so on. Resolves to the results in the items' order. */
  async map<Item, Result, Transactional extends boolean = false>(
    name: string,
    items: readonly Item[],
    fn: (item: Item, step: StepContext<NoInfer<Transactional>> & { index: number }) => Result,
    options: MapOptions<Transactional> = {},
  ): Promise<Stored<Awaited<Result>>[]> {
    checkOptions(options, [...STEP_OPTIONS, "concurrency"], "map");
    checkFunction(fn);
    const settings = resolveStep(options, this.#defaults);
    return forEach(name, items, options.concurrency ?? 10, (place, item, index) =>
      this.#step(place, (step) => fn(item, Object.assign(step as StepContext<Transactional>, { index })), settings),
    );
  }

  /** Waits for a duration or until a time, and holds no worker meanwhile. */
  async sleep(name: string, until: Duration | Date): Promise<void> {
    const milliseconds =
      until instanceof Date
        ? Math.max(Date.parse(checkTime(until, "sleep")) - Date.now(), 0)
        : toMilliseconds(until, "sleep");
    await this.#wait(alone(name), "sleep", () => ({ wake_in: interval(milliseconds) }));
  }

  /**
   * Waits for an event, and holds no worker meanwhile. One published since the run was started counts. Waiting again
   * with the same pattern and `where` gets the next one.
   */
  waitFor<Data = unknown>(pattern: string, options?: WaitForOptions & { timeout?: undefined }): Promise<Event<Data>>;
  /** Waits for an event, and resolves to null if none has come within `timeout`. */
  waitFor<Data = unknown>(pattern: string, options: WaitForOptions): Promise<Event<Data> | null>;
  async waitFor(given: string, options: WaitForOptions = {}): Promise<Event | null> {
    checkOptions(options, ["where", "timeout", "from", "name"], "waitFor");
    const { from = "start" } = options;
    if (from !== "start" && from !== "now") throw invalidOption("from", from, '"start" or "now"');
    const pattern = checkPattern(given);
    const filter = options.where === undefined ? undefined : encodeWhere(options.where);
    const wake_in = interval(optional(options.timeout, "timeout", toMilliseconds));

    const subject = filter === undefined ? pattern : `${pattern} ${abridge(filter)}`;
    const earlier = this.#waits.get(subject) ?? { count: 0 };
    this.#waits.set(subject, earlier);
    const place =
      options.name === undefined
        ? { name: ++earlier.count === 1 ? subject : `${subject} (${earlier.count})`, label: pattern }
        : alone(options.name);
    const awaits = {
      pattern,
      prefix: literalPrefix(pattern),
      filter,
      after_id: earlier.lastId,
      from_now: from === "now",
    };
    const text = await this.#wait(place, "wait", () => ({ wake_in, awaits }));
    if (text === null) return null;
    const event: Event = withJson(JSON.parse(text), memberText(text, "data") as string);
    earlier.lastId = Math.max(earlier.lastId ?? 0, event.id);
    return event;
  }

  /** Runs another workflow, or this one, on any process's worker, and resolves to its result. It ends with this run. */
  async child<Input, Output = unknown>(
    name: string,
    workflow: Workflow<Input, Output> | string,
    input: Input,
    options: ChildOptions = {},
  ): Promise<Output> {
    checkOptions(options, ["timeout"], "child");
    return this.#child(alone(name), workflow, input, options);
  }

  /** Like `map`, with a child run for each input, so that the items spread over all processes. Default `concurrency` 100. */
  async children<Input, Output = unknown>(
    name: string,
    workflow: Workflow<Input, Output> | string,
    inputs: readonly Input[],
    options: ChildOptions & { concurrency?: number } = {},
  ): Promise<Output[]> {
    checkOptions(options, ["timeout", "concurrency"], "children");
    return forEach(name, inputs, options.concurrency ?? 100, (place, input) =>
      this.#child(place, workflow, input, options),
    );
  }

  async #step<T>(place: Place, fn: StepFunction, settings: StepSettings): Promise<T> {
    const run = (identity: StepIdentity, stored?: StoredStep): Promise<StepOutcome> =>
      new Step(this.#execution, identity, fn, settings).run(stored);
    return parse(await this.#once(place, "step", run));
  }

  async #child<T>(place: Place, given: unknown, input: unknown, { timeout }: ChildOptions): Promise<T> {
    const workflow = typeof given === "string" ? this.#find(given) : (given as Workflow | undefined);
    if (typeof workflow?.draft !== "function")
      throw invalidOption("A child's workflow", given, "a workflow or its name");
    return parse(await this.#wait(place, "child", () => ({ awaits: workflow.draft(input, { timeout }) })));
  }

  /** A step whose outcome the database gives. */
  #wait(place: Place, kind: StepDraft["kind"], details: () => Partial<StepDraft>): Promise<string | null> {
    const execution = this.#execution;
    return this.#once(place, kind, async (identity, stored) => {
      if (!stored) {
        const draft: StepDraft = {
          ...identity,
          status: "waiting",
          attempt: 1,
          failures: 0,
          elapsed: "0",
          ...details(),
        };
        await execution.perform(() => execution.record(draft));
      }
      return execution.park(place.name);
    });
  }

  /** Resolves to a step's result as JSON text: the stored one, or else the one that `proceed` brings about. */
  async #once(
    place: Place,
    kind: StepDraft["kind"],
    proceed: (identity: StepIdentity, stored: StoredStep | undefined) => Promise<StepOutcome>,
  ): Promise<string | null> {
    const execution = this.#execution;
    const stored = execution.names.claim(place.name, kind);
    const { result, error } = await (stored?.turn
      ? execution.deliver(stored, execution.turns.stored(stored.turn))
      : proceed({ ...place, kind, after: execution.latest }, stored));
    if (error) throw new StepError(place.name, error);
    return result;
  }
}

function checkFunction(fn: unknown): StepFunction {
  if (typeof fn !== "function") throw invalidOption("A step", fn, "a function");
  return fn as StepFunction;
}

function parse<T>(text: string | null): T {
  return text === null ? (undefined as T) : JSON.parse(text);
}

function abridge(filter: string): string {
  return filter.length <= 80 ? filter : createHash("sha256").update(filter).digest("base64url");
}
