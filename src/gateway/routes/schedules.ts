import { z } from "zod";
import type { Bus } from "../../facade.ts";
import { MISSED_POLICIES } from "../../workflows/cron.ts";
import { ACTIONS, describeSchedule, listSchedules, unknownSchedule } from "../../workflows/schedule.ts";
import { time } from "../answers.ts";
import { integerText, json, rawMember } from "../fields.ts";
import { JsonText, type Route, route } from "../route.ts";

const settings = z
  .strictObject({
    cron: z.string(),
    timezone: z.string(),
    at: z.string().describe("An ISO time with its zone, in place of cron."),
    missed: z.enum(MISSED_POLICIES),
    publish: z.string().describe("A topic."),
    send: z.string().describe("A queue, in place of publish."),
    start: z.string().describe("A workflow, in place of publish."),
    data: json,
  })
  .partial();

const schedule = z
  .object({
    name: z.string(),
    cron: z.string().nullable(),
    timezone: z.string().nullable(),
    at: time.nullable(),
    missed: z.enum(MISSED_POLICIES),
    action: z.enum(ACTIONS),
    target: z.string().describe("The topic, queue or workflow."),
    data: json,
    paused: z.boolean(),
    nextAt: time.nullable(),
    lastAt: time.nullable(),
    lastError: z.string().nullable().describe("Why the tick at nextAt could not fire."),
  })
  .meta({ title: "Schedule" });

export const scheduleRoutes: Route[] = [
  route({
    method: "GET",
    path: "/schedules",
    summary: "Schedules, by name.",
    access: "admin",
    query: z.object({ after: z.string(), limit: integerText }).partial(),
    response: z.object({ schedules: z.array(schedule) }),
    handle: async ({ bus, query }) => new JsonText(`{"schedules":[${await listSchedules(bus.parts.db, query)}]}`),
  }),
  route({
    method: "GET",
    path: "/schedules/:name",
    summary: "One schedule.",
    access: "admin",
    response: schedule,
    handle: ({ bus, param }) => describe(bus, param("name")),
  }),
  route({
    method: "PUT",
    path: "/schedules/:name",
    summary: "Store a schedule or replace it. With the same timing it keeps its next tick.",
    access: "admin",
    body: settings,
    response: schedule,
    async handle({ bus, param, body, text }) {
      await bus.schedule(param("name")).create({ ...body, data: "data" in body ? rawMember(text, "data") : null });
      return describe(bus, param("name"));
    },
  }),
  route({
    method: "DELETE",
    path: "/schedules/:name",
    summary: "Cancel a schedule.",
    access: "admin",
    response: z.object({ cancelled: z.literal(true) }),
    async handle({ bus, param }) {
      if (await bus.schedule(param("name")).cancel()) return { cancelled: true };
      throw unknownSchedule(param("name"));
    },
  }),
  ...(["pause", "resume"] as const).map((verb) =>
    route({
      method: "POST",
      path: `/schedules/:name/${verb}`,
      summary: verb === "pause" ? "Fire nothing until it is resumed." : "Undo a pause, and drop the cron ticks in it.",
      access: "admin",
      response: schedule,
      async handle({ bus, param }) {
        await bus.schedule(param("name"))[verb]();
        return describe(bus, param("name"));
      },
    }),
  ),
];

async function describe(bus: Bus, name: string): Promise<JsonText> {
  return new JsonText(await describeSchedule(bus.parts.db, bus.schedule(name).name));
}
