import { z } from "zod";
import { rawJson } from "../../model/data.ts";
import { PgcastError } from "../../model/errors.ts";
import { stringifyEntry } from "../../model/event.ts";
import { invalidOption } from "../../model/options.ts";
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
        .array(z.string())
        .optional()
        .describe("Topics of this stream to be a member of, or 1 for each that it names in full."),
    }),
    handle(exchange) {
      const { c, caller, query, headers } = exchange;
      const selection = select(exchange);
      const asked = parseStart(query.since, query.replay);
      const lastEventId = c.req.header("last-event-id");
      const start = lastEventId ? resumeFrom(lastEventId) : asked;
      const presence = query.presence && presenceTopics(query.presence, selection, exchange.settings.maxPatterns);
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
      const { signal } = exchange.c.req.raw;
      const { events, cursor, gap, more } = await readHistory(bus.parts.log, selection, start, query.limit, signal);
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
      cursor: z.int().describe("The since from which $presence events keep this list up to date."),
    }),
    async handle({ bus, param }) {
      // The cursor first: a change that the list misses then lies after it.
      const cursor = await bus.cursor();
      return { topic: param("topic"), members: await bus.presence(param("topic")), cursor };
    },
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

function presenceTopics(values: string[], selection: Selection, most: number): string[] | undefined {
  const asked = new Set(values.flatMap((list) => list.split(",")));
  const topics = new Set([...asked].flatMap((value) => meantBy(value, selection)));
  if (topics.size > most) throw invalidOption("presence", topics.size, `at most ${most} topics (maxPatterns)`);
  for (const topic of topics) {
    // The stream's patterns are what the caller's grants were checked against.
    if (!selection.matchesTopic(checkPresenceTopic(checkTopic(topic))))
      throw invalidOption("presence", topic, "1, or a topic that this stream's patterns match");
  }
  return topics.size > 0 ? [...topics] : undefined;
}

function meantBy(value: string, { patterns }: Selection): string[] {
  if (patterns.includes(value) || !/^(?:0|1|false|true)$/.test(value)) return [value];
  if (value === "0" || value === "false") return [];
  const inFull = patterns.filter((pattern) => literalPrefix(pattern) === pattern && !pattern.startsWith("$"));
  if (inFull.length > 0) return inFull;
  throw new PgcastError(
    "invalid_option",
    "presence needs a topic to be on. Name one with no wildcard, in topic or as presence=<topic>.",
  );
}
