import { z } from "zod";
import type { PopOptions } from "../../bus/read.ts";
import { toMilliseconds } from "../../model/duration.ts";
import { stringifyWithData } from "../../model/event.ts";
import type { Message } from "../../model/message.ts";
import { invalidOption } from "../../model/options.ts";
import { checkQueueSelectors } from "../../model/queue-name.ts";
import * as answers from "../answers.ts";
import {
  batchItems,
  bodyAsData,
  duration,
  group,
  headers,
  headersText,
  integerText,
  json,
  key,
  keyOf,
  rawMember,
  withTrace,
} from "../fields.ts";
import { nodeBindings } from "../node.ts";
import { type Exchange, JsonText, type Route, route } from "../route.ts";

const LONGEST_WAIT_MS = 300_000;

const sharedOptions = {
  delay: duration,
  runAt: z.string().describe("An ISO time with its zone."),
  ttl: duration,
  key,
  unique: z.string().describe("Sends nothing while the queue has another message with this value."),
  uniqueWhile: z.enum(["unfinished", "waiting"]),
  group,
  backoffMin: duration,
  backoffMax: duration,
};
const sendQuery = z
  .object({ ...sharedOptions, headers: headersText, priority: integerText, maxAttempts: integerText })
  .partial();
export const message = z
  .strictObject({ ...sharedOptions, headers, priority: z.int(), maxAttempts: z.int() })
  .partial()
  .extend({ data: json });

const popBody = z.strictObject({ limit: z.int(), wait: duration, where: json }).partial();
const readBody = popBody.extend({ lease: duration.optional() });
const receipts = z.strictObject({ receipts: z.array(z.string()).max(10_000) });
const leased = z.object({
  messages: z.array(
    answers.message
      .extend({ receipt: z.string().describe("Proof of this lease."), leaseEndsAt: answers.time })
      .meta({ title: "Message" }),
  ),
});

export const messageRoutes: Route[] = [
  route({
    method: "POST",
    path: "/queues/:name/messages",
    summary: "Send the body as one message. Idempotency-Key is its key.",
    access: "send",
    query: sendQuery,
    data: "one",
    response: answers.accepted,
    handle({ bus, c, caller, query, text, param, rateLimit }) {
      rateLimit.spend(caller.sub, 1);
      const options = {
        ...query,
        key: keyOf(c, query),
        headers: withTrace(c, query.headers),
      };
      return bus.queue(param("name")).send(bodyAsData(c, text), options);
    },
  }),
  route({
    method: "POST",
    path: "/queues/:name/messages/batch",
    summary: "Send an array or NDJSON of messages: all or nothing.",
    access: "send",
    data: { item: message },
    response: answers.ids,
    async handle({ bus, c, caller, text, param, rateLimit }) {
      const messages = batchItems(c, text, message, bus.parts.limits);
      rateLimit.spend(caller.sub, messages.length);
      return answers.toIds(await bus.queue(param("name")).sendBatch(messages));
    },
  }),
  route({
    method: "POST",
    path: "/queues/:name/read",
    summary: "Lease the next messages.",
    access: "consume",
    body: readBody,
    response: leased,
    handle: (exchange) => read(exchange, [exchange.param("name")]),
  }),
  route({
    method: "POST",
    path: "/read",
    summary: "Lease the next messages of several queues under one limit, earlier queues first.",
    access: "caller",
    body: readBody.extend({ queues: z.array(z.string()).max(100) }),
    response: leased,
    handle({ body: { queues, ...body }, ...exchange }) {
      for (const queue of checkQueueSelectors(queues)) exchange.caller.mayUseQueue("consume", queue);
      return read({ ...exchange, body }, queues);
    },
  }),
  route({
    method: "POST",
    path: "/queues/:name/pop",
    summary: "Take the next messages for good. They are lost if the answer is.",
    access: "consume",
    body: popBody,
    response: leased,
    async handle(exchange) {
      const queue = exchange.bus.queue(exchange.param("name"));
      return listMessages((await whileWanted(exchange, (options) => queue.pop(options))).messages);
    },
  }),
  settleRoute("ack", "Delete messages that are done.", receipts),
  settleRoute("archive", "Move messages that are done to the archive.", receipts),
  settleRoute("extend", "Extend leases.", receipts.extend({ lease: duration.optional() })),
  settleRoute(
    "snooze",
    "Hand messages back without counting the attempt.",
    receipts.extend({ delay: duration.optional() }),
  ),
  settleRoute(
    "nack",
    "Record a failed attempt.",
    receipts.extend({ delay: duration.optional(), reason: z.string().optional(), giveUp: z.boolean().optional() }),
  ),
];

export function listMessages(messages: { readonly json: string }[]): JsonText {
  return new JsonText(`{"messages":[${messages.map(stringifyWithData).join(",")}]}`);
}

function settleRoute(
  verb: "ack" | "archive" | "extend" | "snooze" | "nack",
  summary: string,
  body: z.ZodType<{ receipts: string[] }>,
): Route {
  return route({
    method: "POST",
    path: `/queues/:name/${verb}`,
    summary,
    access: "consume",
    body,
    response: answers.count,
    handle: async ({ bus, param, body: { receipts, ...options } }) => ({
      count: await bus.queue(param("name"))[verb](receipts, options),
    }),
  });
}

async function read(exchange: Exchange<unknown, z.output<typeof readBody>>, queues: string[]): Promise<JsonText> {
  const { bus } = exchange;
  const { messages, gone } = await whileWanted(exchange, (options) => bus.read(queues, options));
  // Nobody will see these, so they need not wait out their lease.
  if (gone) await Promise.all(messages.map((message) => bus.queue(message.queue).snooze(message)));
  return listMessages(messages);
}

/** Runs a read that stops waiting when the client leaves, its token ends or the gateway drains. */
async function whileWanted(
  { c, body, text, draining, caller }: Exchange<unknown, z.output<typeof popBody>>,
  take: (options: PopOptions) => Promise<Message[]>,
): Promise<{ messages: Message[]; gone: boolean }> {
  const asked = toMilliseconds(body.wait ?? 0, "wait");
  if (asked > LONGEST_WAIT_MS) throw invalidOption("wait", body.wait, 'at most "5m"');
  const wait = Math.max(0, Math.min(asked, caller.expiresAt - Date.now()));
  const unwanted = new AbortController();
  const stop = (): void => unwanted.abort();
  const response = nodeBindings(c)?.outgoing;
  if (response) response.once("close", stop);
  else c.req.raw.signal.addEventListener("abort", stop);
  draining.addEventListener("abort", stop);
  try {
    const messages = await take({ ...body, wait, where: rawMember(text, "where"), signal: unwanted.signal });
    return { messages, gone: response ? response.destroyed : c.req.raw.signal.aborted };
  } finally {
    draining.removeEventListener("abort", stop);
  }
}
