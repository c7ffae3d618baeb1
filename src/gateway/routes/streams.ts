import { z } from "zod";
import { rawJson } from "../../model/data.ts";
import { PgcastError } from "../../model/errors.ts";
import { stringifyEntry } from "../../model/event.ts";
import { checkPatterns } from "../../model/pattern.ts";
import { parseStart, resumeFrom } from "../../model/start.ts";
import { checkTopic } from "../../model/topic.ts";
import { encodeWhere } from "../../model/where.ts";
import { readHistory } from "../../streams/history.ts";
import { checkPresenceTopic } from "../../streams/presence.ts";
import { literalPrefix, Selection } from "../../streams/selection.ts";
import * as answers from "../answers.ts";
import { integerText } from "../fields.ts";
import { FORMATS } from "../frames.ts";
import { STREAM_HEADERS } from "../output.ts";
import { type Exchange, JsonText, type Route, route } from "../route.ts";

const selectionQuery = z.object({
  topic: z
    .array(z.string())
    .optional()
    .describe('One or more patterns, repeated or joined by commas. Write "#" as "**".'),
  since: z.string().optional().describe("Starts after this event id, or at this ISO time."),
  where: z.string().optional().describe("JSON that the data must contain."),
});

export const streamRoutes: Route[] = [
  route({
    method: "GET",
    path: "/events",
    summary: "Stream events as server-sent events. Last-Event-ID wins over since and replay.",
    access: "caller",
    stream: true,
    response: "text/event-stream",
    query: selectionQuery.extend({
      replay: z.string().optional().describe('Starts with the newest N events, "all", or the "last" of each topic.'),
      format: z.enum(FORMATS).default("json"),
      presence: z
        .enum(["0", "1", "false", "true"])
        .optional()
        .describe("Makes the caller a member of each topic named in full."),
    }),
    handle(exchange) {
      const { c, caller, query, headers } = exchange;
      const selection = select(exchange);
      const asked = parseStart(query.since, query.replay);
      const lastEventId = c.req.header("last-event-id");
      const start = lastEventId ? resumeFrom(lastEventId) : asked;
      const presence =
        query.presence === "1" || query.presence === "true" ? presenceTopics(selection.patterns) : undefined;
      if (c.req.method === "HEAD") return c.body(null, 200, { ...headers, ...STREAM_HEADERS });
      return exchange.connections.open(c, { caller, selection, start, format: query.format, presence, headers });
    },
  }),
  route({
    method: "GET",
    path: "/history",
    summary: "A page of past events, oldest first.",
    access: "caller",
    query: selectionQuery.extend({ limit: integerText.optional().describe("Up to 10000. Default 100.") }),
    response: z.object({
      events: z.array(answers.event),
      cursor: z.int().describe("The since of the next page, or of a stream."),
      gap: z.boolean().describe("Whether events after since may be gone."),
      more: z.boolean(),
    }),
    async handle(exchange) {
      const { bus, query } = exchange;
      const selection = select(exchange);
      const start = parseStart(query.since, undefined);
      await bus.parts.sequencer.catchUp();
      const { events, cursor, gap, more } = await readHistory(bus.parts.log, selection, start, query.limit);
      return new JsonText(
        `{"events":[${events.map(stringifyEntry).join(",")}],"cursor":${cursor},"gap":${gap},"more":${more}}`,
      );
    },
  }),
  route({
    method: "GET",
    path: "/cursor",
    summary: "The end of the log.",
    access: "caller",
    response: z.object({ cursor: z.int() }),
    handle: async ({ bus }) => ({ cursor: await bus.cursor() }),
  }),
  route({
    method: "GET",
    path: "/presence/:topic{.+}",
    summary: "Who is on a topic, across gateways.",
    access: "caller",
    permit: (caller, param) => caller.maySubscribe([checkTopic(param("topic"))]),
    response: z.object({
      topic: z.string(),
      members: z.array(z.object({ member: z.string(), joinedAt: answers.time })),
    }),
    handle: async ({ bus, param }) => ({ topic: param("topic"), members: await bus.presence(param("topic")) }),
  }),
];

function select({ caller, query, settings }: Exchange<z.output<typeof selectionQuery>>): Selection {
  const asked = query.topic?.flatMap((list) => list.split(","));
  if (!asked)
    throw new PgcastError("invalid_pattern", "No topic was given. Add one or more patterns, like ?topic=orders.**");
  if (new Set(asked).size > settings.maxPatterns) {
    throw new PgcastError(
      "invalid_pattern",
      `There are more than ${settings.maxPatterns} patterns. Use wildcards, or raise maxPatterns.`,
    );
  }
  const patterns = checkPatterns(asked);
  const where = query.where === undefined ? undefined : encodeWhere(rawJson(query.where));
  caller.maySubscribe(patterns);
  return new Selection(patterns, { ...caller.filters, where });
}

function presenceTopics(patterns: readonly string[]): string[] {
  const topics = patterns.filter((pattern) => literalPrefix(pattern) === pattern && !pattern.startsWith("$"));
  if (topics.length > 0) return topics.map(checkPresenceTopic);
  throw new PgcastError(
    "invalid_option",
    "presence needs a topic to be on. Name at least one in full, with no wildcard.",
  );
}
