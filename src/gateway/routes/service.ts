import { z } from "zod";
import { PgcastError } from "../../model/errors.ts";
import { asset } from "../assets.ts";
import { openApiDocument } from "../openapi.ts";
import { JsonText, type Route, route } from "../route.ts";

const ok = z.object({ status: z.literal("ok") });

export const serviceRoutes: Route[] = [
  route({
    method: "GET",
    path: "/healthz",
    summary: "Whether the process is alive.",
    access: "public",
    response: ok,
    handle: () => ({ status: "ok" }),
  }),
  route({
    method: "GET",
    path: "/readyz",
    summary: "Whether the database is reachable and the gateway is not shutting down.",
    access: "public",
    response: ok,
    async handle({ bus, draining }) {
      if (draining.aborted) throw shuttingDown();
      await bus.parts.db.ping();
      return { status: "ok" };
    },
  }),
  route({
    method: "GET",
    path: "/metrics",
    summary: "Metrics, in Prometheus's text format.",
    access: "admin",
    response: "text/plain",
    handle: async ({ c, metrics, headers }) =>
      c.body(await metrics.text(), 200, {
        ...headers,
        "content-type": metrics.contentType,
        "cache-control": "no-store",
      }),
  }),
  route({
    method: "GET",
    path: "/client.js",
    summary: "The browser client, as an ES module.",
    access: "public",
    response: "text/javascript",
    handle: asset("client.js", "text/javascript"),
  }),
];

/** Serves the description of `groups`, which is made on first use. */
export function openApiRoute(groups: () => Record<string, Route[]>): Route {
  let document: JsonText | undefined;
  return route({
    method: "GET",
    path: "/openapi.json",
    summary: "This API, as an OpenAPI 3.1 document.",
    access: "public",
    response: z.record(z.string(), z.unknown()),
    handle() {
      document ??= new JsonText(JSON.stringify(openApiDocument(groups())));
      return document;
    },
  });
}

export function shuttingDown(): PgcastError {
  return new PgcastError("closed", "This gateway is shutting down. Try again shortly.");
}
