import { z } from "zod";
import { PgcastError } from "../../model/errors.ts";
import { asset } from "../assets.ts";
import { type Route, route } from "../route.ts";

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
    path: "/client.js",
    summary: "The browser client, as an ES module.",
    access: "public",
    response: "text/javascript",
    handle: asset("client.js", "text/javascript"),
  }),
];

export function shuttingDown(): PgcastError {
  return new PgcastError("closed", "This gateway is shutting down. Try again shortly.");
}
