import { type Command, Option } from "commander";
import type { Bus } from "../../facade.ts";
import { memberText } from "../../model/json-text.ts";
import { describeRun, RUN_STATUSES, type RunFilter, type RunSummary } from "../../workflows/records.ts";
import type { Run } from "../../workflows/run.ts";
import { busCommand, type Json, pageFlags } from "../bus-command.ts";
import { choiceFlag, durationFlag, integerFlag, jsonFlag, parseInteger } from "../flags.ts";
import { type InputFlags, inputFlags, readValue } from "../input.ts";
import { print, printList } from "../output.ts";

const RUN_COLUMNS: Record<string, (run: RunSummary) => unknown> = {
  ID: (run) => run.id,
  WORKFLOW: (run) => run.workflow,
  STATUS: (run) => run.status,
  CREATED: (run) => run.createdAt,
  TOOK: (run) => took(run.createdAt, run.finishedAt),
  ERROR: (run) => run.error?.message,
};

export function addWorkflow(program: Command): void {
  const parent = program.command("workflow").description("Start, inspect and manage the runs of workflows.");
  busCommand<Json>(parent, "list", "List the workflows with their counts.", [jsonFlag()], async (bus, _, { json }) => {
    const counts = RUN_STATUSES.map((status) => [status.toUpperCase(), (row: Record<string, unknown>) => row[status]]);
    await printList(await bus.workflows(), json, { WORKFLOW: ({ name }) => name, ...Object.fromEntries(counts) });
  });
  busCommand<Json>(parent, "stats <workflow>", "Show durations and failure rates by step.", [jsonFlag()], printStats);

  const startFlags = [
    new Option("--key <key>", "an idempotency key"),
    durationFlag("--timeout <duration>", "fail the run if it has not finished by then"),
    new Option("--await", "wait for the run, and print its result in place of its id"),
    ...inputFlags(),
  ];
  busCommand<InputFlags & { key?: string; timeout?: number; await?: boolean }>(
    parent,
    "start <workflow> [input]",
    'Start a run. An input of "-" is read from standard input.',
    startFlags,
    async (bus, [name, given], { key, timeout, ...flags }) => {
      const run = await bus.workflow(name).start(await readValue(given, flags, bus.parts.limits), { key, timeout });
      return flags.await ? printResult(bus, run) : { id: run.id, duplicate: run.duplicate };
    },
  );
  busCommand<RunFilter & Json>(
    parent,
    "runs [workflow]",
    "List runs, newest first.",
    [
      choiceFlag("--status <status>", "only these", RUN_STATUSES),
      integerFlag("--parent <id>", "only the children of this run"),
      ...pageFlags(),
    ],
    async (bus, [workflow], { status, parent, before, limit, json }) =>
      printList(await bus.runs({ workflow, status, parent, before, limit }), json, RUN_COLUMNS),
  );
  busCommand<Json>(parent, "show <id>", "Show a run's steps; * marks its critical path.", [jsonFlag()], printRun);
  busCommand<{ timeout?: number }>(
    parent,
    "result <id>",
    "Wait for a run, and print its result. Exits 1 if it fails or is cancelled.",
    [durationFlag("--timeout <duration>", "stop waiting after this long")],
    (bus, [id], { timeout }) => printResult(bus, runOf(bus, id), timeout),
  );
  for (const [verb, description] of [
    ["cancel", "End an unfinished run and its children."],
    ["pause", "Let a run's steps in flight finish, and start no others."],
    ["resume", "Undo a pause."],
    ["retry", "Take up a failed or cancelled run where it stopped."],
  ] as const) {
    busCommand(parent, `${verb} <id>`, description, [], async (bus, [id]) => ({
      changed: await runOf(bus, id)[verb](),
    }));
  }
}

async function printStats(bus: Bus, [name]: [string, ...string[]], { json }: Json): Promise<void> {
  await printList(await bus.workflow(name).stats(), json, {
    STEP: (step) => step.name,
    COUNT: (step) => step.count,
    FAILED: (step) => step.failed,
    "FAILURE RATE": (step) => `${(100 * step.failureRate).toFixed(1)}%`,
    P50: (step) => milliseconds(step.p50Ms),
    P95: (step) => milliseconds(step.p95Ms),
    MAX: (step) => milliseconds(step.maxMs),
  });
}

async function printRun(bus: Bus, [id]: [string, ...string[]], { json }: Json): Promise<void> {
  const run = runOf(bus, id);
  if (json) return print(await describeRun(bus.parts.db, run.id));
  const info = await run.info();
  const critical = new Set(info.criticalPath);
  await printList([info], false, RUN_COLUMNS);
  await print("");
  await printList(info.steps, false, {
    STEP: (step) => step.name + (critical.has(step.name) ? " *" : ""),
    KIND: (step) => (step.child === null ? step.kind : `child ${step.child}`),
    STATUS: (step) => step.status,
    ATTEMPT: (step) => step.attempt,
    AT: (step) => took(info.createdAt, step.startedAt),
    TOOK: (step) => took(step.startedAt, step.finishedAt),
    ERROR: (step) => step.error?.message,
  });
}

/** Prints the stored text, which keeps every digit. */
async function printResult(bus: Bus, run: Run, timeout?: number): Promise<void> {
  await run.result({ timeout });
  await print(memberText(await describeRun(bus.parts.db, run.id), "output") as string);
}

function runOf(bus: Bus, id: string): Run {
  return bus.run(parseInteger(id, "A run id"));
}

function took(from: Date, to: Date | null): string | null {
  return to && milliseconds(to.getTime() - from.getTime());
}

function milliseconds(count: number | null): string | null {
  if (count === null) return null;
  return count < 1000 ? `${Math.round(count)}ms` : `${(count / 1000).toFixed(1)}s`;
}
