// Workflows as data. A graph becomes an ordinary workflow function, in which each task is a step.
import { decodeText } from "../model/decode.ts";
import { PgcastError, quote } from "../model/errors.ts";
import { parseJson } from "../model/json-text.ts";
import { checkInteger, checkLabel, checkOptions, invalidOption } from "../model/options.ts";
import type { RunContext } from "./context.ts";
import type { Engine } from "./engine.ts";
import { DEFAULT_STEP, resolveStep, STEP_OPTIONS, type StepContext, type StepOptions } from "./execution/step.ts";
import { define, Workflow, type WorkflowOptions } from "./workflow.ts";

/** What a task's function gets. */
export interface TaskContext<Input = unknown> extends StepContext<boolean> {
  /** The run's input. */
  readonly input: Input;
  /** The outputs of the tasks in `needs`, by name. A map task gets all but the list. */
  readonly outputs: Record<string, unknown>;
  /** The task's `params`. */
  readonly params: unknown;
  /** In a map task: the item. */
  readonly item: unknown;
  /** In a map task: the item's place in the list, from 0. */
  readonly index: number | undefined;
}

/** Does a task, and returns its output. */
export type TaskFunction<Input = unknown> = (task: TaskContext<Input>) => unknown;

/** One task of a graph. It takes the options of a step. */
export interface Task<Input = unknown> extends StepOptions {
  /** A function, or the name of one in `handlers`. Default: the task's own name. */
  run?: TaskFunction<Input> | string;
  /** The tasks that must finish first. */
  needs?: readonly string[];
  /** A task whose output is a list. This one then runs once for each item, on any process, and its output is a list too. */
  map?: string;
  /** With `map`: items in progress at once, across all processes. Default 100. */
  concurrency?: number;
  /** Any JSON, passed to the function. */
  params?: unknown;
}

/** Tasks by name: as an object, or as JSON in a string or a file's bytes. */
export type Graph<Input = unknown> = Record<string, Task<Input>> | string | Uint8Array;

/** The options of `bus.graph`. */
export interface GraphOptions<Input = unknown> extends WorkflowOptions {
  /** The functions that tasks name in `run`. */
  handlers?: Record<string, TaskFunction<Input>>;
}

interface Node {
  fn: TaskFunction;
  needs: string[];
  map: string | undefined;
  concurrency: number | undefined;
  params: unknown;
  options: StepOptions;
}

/** Checked tasks, each after all that it needs. */
type Plan = Map<string, Node>;
type Given = Pick<TaskContext, "input" | "outputs"> & { task: string; item?: unknown; index?: number };

/** @internal */
export function graphWorkflow<Input>(
  engine: Engine,
  name: string,
  graph: unknown,
  options: GraphOptions,
): Workflow<Input, Record<string, unknown>> {
  const { handlers = {}, ...settings } = options;
  const fixed = typeof graph === "function" ? undefined : toPlan(graph, handlers);
  const planFor = (input: unknown): Plan => fixed ?? toPlan((graph as (input: unknown) => unknown)(input), handlers);

  const runItem = (given: Given, run: RunContext): unknown => runTask(planFor(given.input), given, run);
  const companion = define(`${name}:items`, runItem, { ...settings, timeout: undefined });
  const maps = !fixed || [...fixed.values()].some((node) => node.map !== undefined);
  const items = maps ? new Workflow(engine, companion.name, companion) : undefined;
  const main = define(name, (input: unknown, run: RunContext) => runPlan(planFor(input), input, run, items), settings);
  return new Workflow(engine, name, { ...main, check: planFor, companion: items?.definition });
}

/** Resolves to the outputs of the tasks that no other needs. */
async function runPlan(plan: Plan, input: unknown, run: RunContext, items: Workflow | undefined): Promise<object> {
  const started = new Map<string, Promise<unknown>>();
  const gather = async (names: string[]): Promise<Record<string, unknown>> =>
    Object.fromEntries(await Promise.all(names.map(async (name) => [name, await started.get(name)])));

  async function start(task: string, { needs, map, concurrency }: Node): Promise<unknown> {
    const outputs = await gather(needs);
    if (map === undefined) return runTask(plan, { task, input, outputs }, run);
    const { [map]: list, ...others } = outputs;
    if (!Array.isArray(list))
      throw invalidOption(`The output of ${quote(map)}, which ${quote(task)} maps over,`, list, "an array");
    const inputs = list.map((item, index): Given => ({ task, input, outputs: others, item, index }));
    return run.children(task, items as Workflow, inputs, { concurrency });
  }
  for (const [task, node] of plan) started.set(task, start(task, node));
  const needed = new Set([...plan.values()].flatMap((node) => node.needs));
  return gather([...plan.keys()].filter((task) => !needed.has(task)));
}

function runTask(plan: Plan, { task, input, outputs, item, index }: Given, run: RunContext): Promise<unknown> {
  const node = plan.get(task);
  if (!node)
    throw new PgcastError(
      "not_found",
      `The graph has no task ${quote(task)} any more. Put it back, and retry the run.`,
    );
  const { fn, params, options } = node;
  return run.step(task, (step) => fn(Object.assign(step, { input, outputs, params, item, index })), options);
}

function toPlan(graph: unknown, handlers: Record<string, TaskFunction>): Plan {
  const bytes = typeof graph === "string" ? Buffer.from(graph) : graph;
  const tasks = bytes instanceof Uint8Array ? parseJson(decodeText(bytes, "The graph"), "The graph") : graph;
  if (typeof tasks !== "object" || tasks === null || Array.isArray(tasks) || Object.keys(tasks).length === 0) {
    throw invalidOption("A graph", tasks, 'an object with at least one task, like {"a": {}, "b": {"needs": ["a"]}}');
  }
  const nodes = new Map(Object.entries(tasks).map(([name, task]) => [name, toNode(name, task, handlers)]));
  const unmet = new Map([...nodes].map(([name, node]) => [name, new Set(node.needs)]));
  const dependants = new Map<string, string[]>([...nodes.keys()].map((name) => [name, []]));
  for (const [name, { needs }] of nodes) {
    for (const need of needs) {
      if (nodes.has(need)) dependants.get(need)?.push(name);
      else
        throw new PgcastError(
          "invalid_option",
          `The task ${quote(name)} needs ${quote(need)}, which is not in the graph. Add it, or mend the name.`,
        );
    }
  }

  // A Map's iterator also visits what is added on the way.
  const plan: Plan = new Map([...nodes].filter(([, node]) => node.needs.length === 0));
  for (const done of plan.keys()) {
    unmet.delete(done);
    for (const name of dependants.get(done) ?? []) {
      unmet.get(name)?.delete(done);
      if (unmet.get(name)?.size === 0) plan.set(name, nodes.get(name) as Node);
    }
  }
  if (unmet.size === 0) return plan;
  throw new PgcastError(
    "invalid_option",
    `The graph has a cycle: ${findCycle(unmet).map(quote).join(" needs ")}. Remove one of these needs.`,
  );
}

/** Each of these tasks needs another of them, so following the needs must come round. */
function findCycle(unmet: Map<string, Set<string>>): string[] {
  const path = new Set<string>();
  let [name = ""] = unmet.keys();
  for (; !path.has(name); [name = ""] = unmet.get(name) ?? []) path.add(name);
  return [...[...path].slice([...path].indexOf(name)), name];
}

function toNode(name: string, task: Task, handlers: Record<string, TaskFunction>): Node {
  const what = `the task ${quote(checkLabel(name, "A task's name"))}`;
  checkOptions(task, ["run", "needs", "map", "concurrency", "params", ...STEP_OPTIONS], what);
  const { run = name, needs = [], map, concurrency, params, ...options } = task;
  if (!Array.isArray(needs)) throw invalidOption(`needs of ${what}`, needs, "an array of task names");
  if (concurrency !== undefined) checkInteger(concurrency, `concurrency of ${what}`, 1);
  try {
    resolveStep(options, DEFAULT_STEP);
  } catch (error) {
    throw error instanceof PgcastError ? new PgcastError(error.code, `In ${what}: ${error.message}`) : error;
  }
  const fn = typeof run === "string" && Object.hasOwn(handlers, run) ? handlers[run] : run;
  if (typeof fn !== "function") {
    const known = Object.keys(handlers).join(", ") || "none";
    throw new PgcastError(
      "invalid_option",
      `There is no handler ${quote(run)} for ${what}. The handlers are: ${known}.`,
    );
  }
  return { fn, needs: [...new Set(map === undefined ? needs : [...needs, map])], map, concurrency, params, options };
}
