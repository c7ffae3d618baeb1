import { z } from "zod";
import { stringifyEntry } from "../../model/event.ts";
import { checkPatterns } from "../../model/pattern.ts";
import { Selection } from "../../streams/selection.ts";
import { asset } from "../assets.ts";
import { integerText } from "../fields.ts";
import { JsonText, type Route, route } from "../route.ts";
import { page } from "./page.ts";

const PAGE_EVENTS = 200;

const files = {
  "/": page,
  "/dashboard/app.js": asset("dashboard.js", "text/javascript"),
  "/dashboard/app.css": asset("dashboard.css", "text/css"),
  "/dashboard/icon.svg": asset("icon.svg", "image/svg+xml"),
};

export const dashboardRoutes: Route[] = [
  ...Object.entries(files).map(([path, handle]) =>
    route({ method: "GET", path, summary: "A file of the dashboard.", access: "public", internal: true, handle }),
  ),
  route({
    method: "GET",
    path: "/dashboard/figures",
    summary: "The traffic of all gateways and the counts of all queues.",
    access: "admin",
    internal: true,
    query: z.object({ since: integerText.optional() }),
    handle: ({ figures, query }) => figures(query.since),
  }),
  route({
    method: "GET",
    path: "/dashboard/events",
    summary:
      "A page of the events up to an id, newest first. `next` is where the next page ends, or null at the oldest.",
    access: "admin",
    internal: true,
    query: z.object({ topic: z.string(), until: integerText }),
    async handle({ bus, caller, query }) {
      const patterns = checkPatterns(query.topic.split(","));
      const selection = new Selection(patterns, caller.filters);
      const entries = await bus.parts.log.before(patterns, query.until, PAGE_EVENTS);
      const oldest = entries.at(-1);
      const events = entries.filter((entry) => selection.accepts(entry)).map(stringifyEntry);
      return new JsonText(`{"events":[${events.join(",")}],"next":${oldest ? oldest.id - 1 : null}}`);
    },
  }),
];
