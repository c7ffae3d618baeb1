// The shapes of answers that several routes share.
import { z } from "zod";
import { headers, json } from "./fields.ts";

export const time = z.iso.datetime();

export const count = z.object({ count: z.int().describe("How many it applied to.") });

export const accepted = z.object({
  id: z.int().nullable().describe("Null for a duplicate of an event that has not been sequenced yet."),
  duplicate: z.boolean().describe("Whether the key was used before. Then nothing was done, and id is the first one's."),
});

export const ids = z.object({
  ids: z.array(accepted.shape.id).describe("In the order of the body."),
  duplicates: z.array(z.int()).describe("The places in ids, from 0, of the items whose key was used before."),
});

export function toIds(results: z.output<typeof accepted>[]): z.output<typeof ids> {
  const duplicates = results.flatMap(({ duplicate }, place) => (duplicate ? [place] : []));
  return { ids: results.map(({ id }) => id), duplicates };
}

export const event = z.object({ id: z.int(), topic: z.string(), data: json, headers }).meta({ title: "Event" });

export const message = z.object({
  id: z.int(),
  queue: z.string(),
  topic: z.string().nullable().describe("The topic that it was routed from, or null if it was sent to the queue."),
  data: json,
  headers,
  attempt: z.int().describe("Deliveries so far."),
  sentAt: time,
});
