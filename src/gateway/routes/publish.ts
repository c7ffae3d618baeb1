import { z } from "zod";
import type { Published } from "../../bus/publish.ts";
import { inItem } from "../../model/payload.ts";
import { checkUserTopic } from "../../model/topic.ts";
import * as answers from "../answers.ts";
import { batchItems, bodyAsData, group, headers, headersText, json, key, keyOf, withTrace } from "../fields.ts";
import { type Route, route } from "../route.ts";

const audience = z
  .array(z.string())
  .describe("Only connections with user:<sub> or a token audience in this list get the event.");

const event = z.strictObject({
  topic: z.string(),
  data: json,
  headers: headers.optional(),
  key: key.optional(),
  audience: audience.optional(),
  group: group.optional(),
});

export const publishRoutes: Route[] = [
  route({
    method: "POST",
    path: "/topics/:topic{.+}",
    summary: "Publish the body as one event. Idempotency-Key is its key.",
    access: "caller",
    permit: (caller, param) => caller.mayPublish(checkUserTopic(param("topic"))),
    query: z.object({
      headers: headersText.optional(),
      key: key.optional(),
      audience: audience.optional(),
      group: group.optional(),
    }),
    data: "one",
    response: answers.accepted,
    handle({ bus, c, caller, query, text, param, rateLimit }): Promise<Published> {
      rateLimit.spend(caller.sub, 1);
      const options = {
        ...query,
        key: keyOf(c, query),
        headers: withTrace(c, query.headers),
      };
      return bus.publish(param("topic"), bodyAsData(c, text), options);
    },
  }),
  route({
    method: "POST",
    path: "/events",
    summary: "Publish one event, an array or NDJSON of them: all or nothing.",
    access: "caller",
    permit: (caller) => caller.mayPublishSomething(),
    data: { item: event },
    response: answers.ids,
    async handle({ bus, c, caller, text, rateLimit }) {
      const events = batchItems(c, text, event, bus.parts.limits);
      for (const [index, { topic }] of events.entries()) inItem(index, () => caller.mayPublish(checkUserTopic(topic)));
      rateLimit.spend(caller.sub, events.length);
      return answers.toIds(await bus.publishBatch(events));
    },
  }),
];
