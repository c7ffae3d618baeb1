import { z } from "zod";
import { describeRun, RUN_STATUSES, STEP_KINDS, STEP_STATUSES } from "../../workflows/records.ts";
import { accepted, time } from "../answers.ts";
import { bodyAsData, duration, idOf, integerText, json, key, keyOf, page } from "../fields.ts";
import { JsonText, type Route, route } from "../route.ts";

const failure = z
  .object({ name: z.string(), message: z.string(), code: z.string().optional(), step: z.string().optional() })
  .nullable();

const run = z.object({
  id: z.int(),
  workflow: z.string(),
  status: z.enum(RUN_STATUSES),
  key: z.string().nullable(),
  parent: z.int().nullable(),
  error: failure,
  createdAt: time,
  startedAt: time.nullable(),
  finishedAt: time.nullable(),
});

const step = z.object({
  run: z.int(),
  name: z.string(),
  kind: z.enum(STEP_KINDS),
  status: z.enum(STEP_STATUSES),
  group: z.string().describe("For an item of a map, the map's name."),
  total: z.int().nullable().describe("For an item of a map, how many items there are."),
  attempt: z.int(),
  after: z.string().nullable().describe("The step whose end let this one start."),
  child: z.int().nullable(),
  result: json,
  error: failure,
  startedAt: time,
  finishedAt: time.nullable(),
  wakeAt: time.nullable(),
});

const milliseconds = z.number().nullable();
const stepStats = z.object({
  name: z.string(),
  kind: z.enum(STEP_KINDS),
  count: z.int(),
  failed: z.int(),
  attempts: z.int(),
  failures: z.int(),
  failureRate: z.number().describe("Failed attempts over all attempts."),
  meanMs: milliseconds,
  p50Ms: milliseconds,
  p95Ms: milliseconds,
  maxMs: milliseconds,
});

const counts = Object.fromEntries(RUN_STATUSES.map((status) => [status, z.int()]));

const VERBS = {
  cancel: "End an unfinished run and its children.",
  pause: "Let a run's steps in flight finish, and start no others.",
  resume: "Undo a pause.",
  retry: "Take up a failed or cancelled run where it stopped.",
} as const;

export const runRoutes: Route[] = [
  route({
    method: "GET",
    path: "/workflows",
    summary: "Every workflow, with how many of its retained runs have each status.",
    access: "admin",
    response: z.object({ workflows: z.array(z.object({ name: z.string(), ...counts })) }),
    handle: async ({ bus }) => ({ workflows: await bus.workflows() }),
  }),
  route({
    method: "GET",
    path: "/workflows/:name/stats",
    summary: "Durations and failure rates by step, over the newest 1,000 runs.",
    access: "admin",
    response: z.object({ steps: z.array(stepStats) }),
    handle: async ({ bus, param }) => ({ steps: await bus.workflow(param("name")).stats() }),
  }),
  route({
    method: "POST",
    path: "/workflows/:name/runs",
    summary: "Start a run with the body as its input. Idempotency-Key is its key.",
    access: "admin",
    query: z.object({ key, timeout: duration }).partial(),
    data: "one",
    response: accepted,
    async handle({ bus, c, caller, param, query, text, rateLimit }) {
      rateLimit.spend(caller.sub, 1);
      const options = { ...query, key: keyOf(c, query) };
      const input = text === "" ? null : bodyAsData(c, text);
      const { id, duplicate } = await bus.workflow(param("name")).start(input, options);
      return { id, duplicate };
    },
  }),
  route({
    method: "GET",
    path: "/runs",
    summary: "Runs, newest first.",
    access: "admin",
    query: page.extend({ workflow: z.string(), status: z.enum(RUN_STATUSES), parent: integerText }).partial(),
    response: z.object({ runs: z.array(run) }),
    handle: async ({ bus, query }) => ({ runs: await bus.runs(query) }),
  }),
  route({
    method: "GET",
    path: "/runs/:id",
    summary: "A run with its input, output, steps and critical path.",
    access: "admin",
    response: run.extend({ input: json, output: json, steps: z.array(step), criticalPath: z.array(z.string()) }),
    handle: async ({ bus, param }) => new JsonText(await describeRun(bus.parts.db, bus.run(idOf(param)).id)),
  }),
  ...(Object.keys(VERBS) as (keyof typeof VERBS)[]).map((verb) =>
    route({
      method: "POST",
      path: `/runs/:id/${verb}`,
      summary: VERBS[verb],
      access: "admin",
      response: z.object({ changed: z.boolean().describe("False if the run's status does not allow it.") }),
      handle: async ({ bus, param }) => ({ changed: await bus.run(idOf(param))[verb]() }),
    }),
  ),
];
