import { onTestFinished } from "vitest";
import { serve } from "../../src/gateway/index.ts";
import { connect } from "../../src/index.ts";
import { migratedDatabase } from "./database.js";

export const SECRET = "0123456789abcdef0123456789abcdef-test";

/** With this a loop looks only when it is told to, so whatever arrives was woken by a notification. */
export const NO_POLL = { pollInterval: "1h" };

/** A bus on `url` that closes when the test ends. `errors` collects what reaches onError, unless that is given. */
export async function openBus(url, options = {}) {
  const errors = [];
  const bus = await connect({ url, onError: (error, context) => errors.push({ error, ...context }), ...options });
  onTestFinished(() => bus.close({ timeout: 0 }));
  return Object.assign(bus, { errors });
}

/** A bus on a database of its own: `{ bus, url, adminUrl, sql }`. */
export async function freshBus(options) {
  const database = await migratedDatabase();
  return { ...database, bus: await openBus(database.url, options) };
}

/** Serves `bus` on a free port until the test ends. Returns the server: `{ url, port, close }`. */
export async function startGateway(bus, options = {}) {
  const server = await serve(bus, { port: 0, ...options });
  onTestFinished(() => server.close({ timeout: "1s" }));
  return server;
}

/** A gateway on a database of its own: `{ base, server, bus, url, adminUrl, sql }`, where `base` is its URL. */
export async function freshGateway(gatewayOptions, busOptions) {
  const fresh = await freshBus(busOptions);
  const server = await startGateway(fresh.bus, gatewayOptions);
  return { ...fresh, server, base: server.url };
}
