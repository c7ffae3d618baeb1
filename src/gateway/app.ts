import { setMaxListeners } from "node:events";
import type { IncomingMessage, ServerResponse } from "node:http";
import { getRequestListener } from "@hono/node-server";
import { Hono } from "hono";
import type { Bus } from "../facade.ts";
import { quote } from "../model/errors.ts";
import { invalidOption } from "../model/options.ts";
import type { Topics } from "../model/topic-types.ts";
import { sleep } from "../model/wakeup.ts";
import { Access } from "./access/access.ts";
import { Connections } from "./connections.ts";
import { createFigures } from "./dashboard/figures.ts";
import { Recorder } from "./dashboard/recorder.ts";
import { Dispatcher } from "./dispatch.ts";
import { createMetrics } from "./metrics/metrics.ts";
import { type GatewayOptions, resolveSettings } from "./options.ts";
import { problemResponse } from "./problem.ts";
import { RateLimit } from "./rate-limit.ts";
import { routes } from "./routes/index.ts";

/** A Hono app. Mount it with `app.route(prefix, gateway)`, or use its `fetch` or its `listener`. */
export interface Gateway extends Hono {
  /** A handler for Node's `http.createServer` and for Express's `app.use(prefix, …)`. */
  listener(request: IncomingMessage, response: ServerResponse): Promise<void>;
  /** Turns `/readyz` red, tells streams to reconnect, and resolves once requests in flight have their answers. */
  drain(): Promise<void>;
  /** @internal */
  readonly open: boolean;
}

/**
 * Makes the HTTP side of a bus, to mount in your own server. Closing the bus drains it.
 *
 * @example
 * app.route("/bus", createGateway(bus, { authorize: (request) => grantsOf(request) }));
 */
export function createGateway<T extends Topics>(typedBus: Bus<T>, options: GatewayOptions = {}): Gateway {
  const bus = typedBus as unknown as Bus;
  if (!bus?.parts)
    throw invalidOption("The first argument of createGateway", bus, "the bus that await connect() gives");
  const settings = resolveSettings(options);
  const access = new Access(options);
  const draining = new AbortController();
  setMaxListeners(0, draining.signal);
  const connections = new Connections(bus.parts, settings);
  const rateLimit = new RateLimit(settings.maxPublishRate);
  const metrics = createMetrics(bus);
  const recorder = new Recorder(bus.parts, connections);
  bus.parts.background(recorder.run(draining.signal));
  const figures = createFigures(bus.parts, recorder);
  const dispatcher = new Dispatcher(
    { bus, settings, connections, rateLimit, metrics, figures, draining: draining.signal },
    access,
  );

  const app = new Hono({ strict: false }).basePath(options.basePath ?? "/");
  for (const route of routes) app.on(route.method, route.path, (c) => dispatcher.dispatch(c, route));
  for (const path of new Set(routes.map((route) => route.path))) app.options(path, (c) => dispatcher.preflight(c));
  // A strict host app tells "/bus" from "/bus/", and this entry is what it mounts as the second.
  const home = app.routes.find(({ method, path }) => method === "GET" && path === "/");
  if (home) app.routes.push({ ...home, path: "" });
  app.notFound((c) => {
    const detail = `There is no route ${c.req.method} ${quote(c.req.path)}. Stream with GET /events?topic=…, publish with POST /topics/{topic}; /openapi.json lists the rest.`;
    return problemResponse(c, { status: 404, code: "not_found", detail }, access.origins.headers(c));
  });

  async function drain(): Promise<void> {
    bus.parts.signal.removeEventListener("abort", drain);
    draining.abort();
    await connections.drain();
    while (dispatcher.inFlight > 0) await sleep(10);
  }
  bus.parts.signal.addEventListener("abort", drain);

  const listener = getRequestListener((request, env) => app.fetch(request, { ...env, direct: true }), {
    overrideGlobalObjects: false,
  });
  return Object.assign(app, { listener, drain, open: access.open });
}
