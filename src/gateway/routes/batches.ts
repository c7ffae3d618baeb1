import { z } from "zod";
import { accepted, time } from "../answers.ts";
import { batchItems, idOf, key, keyOf, page } from "../fields.ts";
import { type Route, route } from "../route.ts";
import { message } from "./messages.ts";

const batch = z
  .object({
    id: z.int(),
    name: z.string(),
    queue: z.string(),
    total: z.int(),
    pending: z.int(),
    succeeded: z.int(),
    dead: z.int(),
    cancelled: z.int().describe("Cancelled, purged, expired, or dropped with the queue."),
    createdAt: time,
    finishedAt: time.nullable(),
  })
  .meta({ title: "Batch" });

export const batchRoutes: Route[] = [
  route({
    method: "POST",
    path: "/queues/:name/batches",
    summary: "Send an array or NDJSON of messages as a batch, which publishes one event when all have ended.",
    access: "send",
    query: z
      .object({ batch: z.string().describe("The name of the batch: the second word of its event."), key })
      .partial(),
    data: { item: message },
    response: accepted,
    async handle({ bus, c, caller, param, query, text, rateLimit }) {
      const messages = batchItems(c, text, message, bus.parts.limits);
      rateLimit.spend(caller.sub, messages.length);
      const options = { name: query.batch, key: keyOf(c, query) };
      const { id, duplicate } = await bus.startBatch(param("name"), messages, options);
      return { id, duplicate };
    },
  }),
  route({
    method: "GET",
    path: "/batches",
    summary: "Batches, newest first.",
    access: "admin",
    query: page,
    response: z.object({ batches: z.array(batch) }),
    handle: async ({ bus, query }) => ({ batches: await bus.batches(query) }),
  }),
  route({
    method: "GET",
    path: "/batches/:id",
    summary: "A batch's progress.",
    access: "admin",
    response: batch,
    handle: ({ bus, param }) => bus.batch(idOf(param)).info(),
  }),
];
