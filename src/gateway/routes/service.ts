import { PgcastError } from "../../model/errors.ts";
import { asset } from "../assets.ts";
import { type Route, route } from "../route.ts";

export const serviceRoutes: Route[] = [
  route({
    method: "GET",
    path: "/healthz",
    summary: "Whether the process is alive.",
    access: "public",
    handle: () => ({ status: "ok" }),
  }),
  route({
    method: "GET",
    path: "/readyz",
    summary: "Whether the database is reachable and the gateway is not shutting down.",
    access: "public",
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
    handle: asset("client.js", "text/javascript"),
  }),
];

export function shuttingDown(): PgcastError {
  return new PgcastError("closed", "This gateway is shutting down. Try again shortly.");
}
