import { z } from "zod";
import { MESSAGE_STATES } from "../../bus/peek.ts";
import { PgcastError, quote } from "../../model/errors.ts";
import * as answers from "../answers.ts";
import { duration, idOf, integerText } from "../fields.ts";
import { type Route, route } from "../route.ts";
import { listMessages } from "./messages.ts";

const settings = z
  .strictObject({
    bindings: z.array(z.string()),
    lease: duration,
    maxAttempts: z.int(),
    backoffMin: duration,
    backoffMax: duration,
    concurrency: z.int().nullable(),
    archiveRetention: duration,
    deadRetention: duration,
    dropAfter: duration.nullable(),
    durable: z.boolean(),
  })
  .partial();

const binding = z.object({ pattern: z.string() });

const stats = z
  .object({
    name: z.string(),
    ready: z.int().describe("Due and not running."),
    delayed: z.int().describe("Waiting for their time, or out a backoff."),
    running: z.int(),
    dead: z.int(),
    oldestAgeMs: z.number().nullable().describe("How long the oldest ready message has been due."),
    totals: z.record(z.string(), z.int()).describe("Counts by outcome since the queue was created."),
    paused: z.boolean(),
    ...settings.required().shape,
    lease: z.string(),
    backoffMin: z.string(),
    backoffMax: z.string(),
    archiveRetention: z.string(),
    deadRetention: z.string(),
    dropAfter: z.string().nullable(),
  })
  .meta({ title: "Queue" });

const storedMessage = answers.message
  .extend({
    state: z.enum(MESSAGE_STATES),
    priority: z.int(),
    group: z.string().nullable(),
    lastError: z.string().nullable(),
    runAt: answers.time.nullable(),
    finishedAt: answers.time.nullable(),
  })
  .meta({ title: "StoredMessage" });

export const queueRoutes: Route[] = [
  route({
    method: "GET",
    path: "/queues",
    summary: "Every queue, with its settings and counts.",
    access: "admin",
    response: z.object({ queues: z.array(stats) }),
    handle: async ({ bus }) => ({ queues: await bus.queues() }),
  }),
  route({
    method: "GET",
    path: "/routes",
    summary: "The queues that an event on a topic would reach.",
    access: "admin",
    query: z.object({ topic: z.string() }),
    response: z.object({ queues: z.array(z.string()) }),
    handle: async ({ bus, query }) => ({ queues: await bus.routes(query.topic) }),
  }),
  route({
    method: "GET",
    path: "/queues/:name",
    summary: "A queue's settings and counts.",
    access: "admin",
    response: stats,
    handle: ({ bus, param }) => bus.queue(param("name")).stats(),
  }),
  ...(["create", "update"] as const).map((verb) =>
    route({
      method: verb === "create" ? "PUT" : "PATCH",
      path: "/queues/:name",
      summary:
        verb === "create"
          ? "Create a queue, or apply these settings to it. Adds bindings."
          : "Change a queue. Replaces bindings.",
      access: "admin",
      body: settings,
      response: stats,
      async handle({ bus, param, body }) {
        const queue = bus.queue(param("name"));
        await queue[verb](body);
        return queue.stats();
      },
    }),
  ),
  route({
    method: "DELETE",
    path: "/queues/:name",
    summary: "Drop a queue with all that it holds.",
    access: "admin",
    response: z.object({ dropped: z.literal(true) }),
    async handle({ bus, param }) {
      if (await bus.queue(param("name")).drop()) return { dropped: true };
      throw new PgcastError("unknown_queue", `There is no queue ${quote(param("name"))}. Check the name.`);
    },
  }),
  ...(["bind", "unbind"] as const).map((verb) =>
    route({
      method: verb === "bind" ? "PUT" : "DELETE",
      path: "/queues/:name/bindings",
      summary: verb === "bind" ? "Bind a pattern." : "Remove a binding.",
      access: "admin",
      query: binding,
      response: z.object({ bindings: z.array(z.string()) }),
      async handle({ bus, param, query }) {
        const queue = bus.queue(param("name"));
        await queue[verb](query.pattern);
        return { bindings: await queue.bindings() };
      },
    }),
  ),
  ...(["pause", "resume"] as const).map((verb) =>
    route({
      method: "POST",
      path: `/queues/:name/${verb}`,
      summary: verb === "pause" ? "Stop all readers from getting messages." : "Undo a pause.",
      access: "admin",
      response: z.object({ paused: z.boolean() }),
      async handle({ bus, param }) {
        await bus.queue(param("name"))[verb]();
        return { paused: verb === "pause" };
      },
    }),
  ),
  route({
    method: "POST",
    path: "/queues/:name/purge",
    summary: "Delete every message that is not running.",
    access: "admin",
    response: answers.count,
    handle: async ({ bus, param }) => ({ count: await bus.queue(param("name")).purge() }),
  }),
  route({
    method: "GET",
    path: "/queues/:name/messages",
    summary: "List messages without leasing them: the unfinished ones, or by state the dead letters or the archive.",
    access: "admin",
    query: z.object({ state: z.enum(MESSAGE_STATES), after: integerText, limit: integerText }).partial(),
    response: z.object({ messages: z.array(storedMessage) }),
    handle: async ({ bus, param, query }) => listMessages(await bus.queue(param("name")).peek(query)),
  }),
  route({
    method: "DELETE",
    path: "/queues/:name/messages/:id",
    summary: "Cancel a waiting message.",
    access: "admin",
    response: answers.count,
    handle: async ({ bus, param }) => ({
      count: Number(await bus.queue(param("name")).cancel(idOf(param))),
    }),
  }),
  route({
    method: "PATCH",
    path: "/queues/:name/messages/:id",
    summary: "Change when a waiting message runs.",
    access: "admin",
    body: z.strictObject({ delay: duration, runAt: z.string() }).partial(),
    response: answers.count,
    handle: async ({ bus, param, body }) => ({
      count: Number(await bus.queue(param("name")).reschedule(idOf(param), body)),
    }),
  }),
  shelfRoute("redrive", "Put dead letters back in the queue"),
  shelfRoute("discard", "Delete dead letters"),
  shelfRoute("resend", "Put archived messages back in the queue"),
];

function shelfRoute(verb: "redrive" | "discard" | "resend", summary: string): Route {
  return route({
    method: "POST",
    path: `/queues/:name/${verb}`,
    summary: `${summary}: those with these ids, or all.`,
    access: "admin",
    body: z.strictObject({ ids: z.array(z.int()).optional() }),
    response: answers.count,
    handle: async ({ bus, param, body }) => ({ count: await bus.queue(param("name"))[verb](body.ids) }),
  });
}
