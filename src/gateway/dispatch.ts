import type { Context } from "hono";
import { PgcastError, quote } from "../model/errors.ts";
import { checkJson } from "../model/json-text.ts";
import { MIB } from "../model/limits.ts";
import { checkQueueName } from "../model/queue-name.ts";
import type { Access } from "./access/access.ts";
import { Caller } from "./access/grants.ts";
import { Bodies } from "./body.ts";
import { reply } from "./node.ts";
import { problemResponse, toProblem } from "./problem.ts";
import { JsonText, type Route, type Services } from "./route.ts";
import { shuttingDown } from "./routes/service.ts";
import { validate, validateQuery } from "./validate.ts";

const NOBODY = new Caller({});
const JSON_HEADERS = { "content-type": "application/json", "cache-control": "no-store" };

/** Takes a request through access, validation and its route. It is no middleware, so a host app's own routes are left alone. */
export class Dispatcher {
  readonly #services: Services;
  readonly #access: Access;
  readonly #bodies: Bodies;
  #inFlight = 0;

  constructor(services: Services, access: Access) {
    this.#services = services;
    this.#access = access;
    this.#bodies = new Bodies(services.settings.bodyTimeoutMs);
  }

  /** Requests that have not been answered yet. A stream counts until it has begun. */
  get inFlight(): number {
    return this.#inFlight;
  }

  async dispatch(c: Context, route: Route): Promise<Response> {
    const headers = this.#access.origins.headers(c);
    this.#inFlight++;
    try {
      const result = await this.#handle(c, route, headers);
      if (result instanceof Response) return result;
      const text = result instanceof JsonText ? result.text : JSON.stringify(result);
      return reply(c, `${text}\n`, { ...headers, ...JSON_HEADERS });
    } catch (error) {
      const { bus, connections, draining } = this.#services;
      const problem = toProblem(error, bus.parts.reporter);
      if (!route.stream || problem.status < 500) return problemResponse(c, problem, headers);
      return connections.turnAway(c, draining.aborted ? "draining" : "unavailable", headers);
    } finally {
      this.#inFlight--;
    }
  }

  preflight(c: Context): Response {
    try {
      this.#access.guardOpenMode(c);
      return this.#access.origins.preflight(c);
    } catch (error) {
      return problemResponse(c, toProblem(error, this.#services.bus.parts.reporter));
    }
  }

  async #handle(c: Context, route: Route, headers: Record<string, string>): Promise<object> {
    const { access } = route;
    const { draining } = this.#services;
    this.#access.guardOpenMode(c);
    if (access !== "public" && draining.aborted) throw shuttingDown();

    if (c.req.url.includes("%")) checkEscapes(c.req.url);
    const param = (name: string): string => c.req.param(name) as string;
    const caller = access === "public" ? NOBODY : await this.#access.identify(c);
    if (access === "admin") caller.mayAdminister();
    if (access === "send" || access === "consume") caller.mayUseQueue(access, checkQueueName(param("name")));
    route.permit?.(caller, param);
    // The access check may have taken a while, and a stream that opened now would never be closed.
    if (route.stream && draining.aborted) throw shuttingDown();

    const query = validateQuery(c, route);
    if (route.data) this.#services.rateLimit.check(caller.sub);
    const text = route.data || route.body ? await this.#readBody(c, route) : "";
    const body = route.body && validate(route.body, JSON.parse(text), "The field");
    return route.handle({ ...this.#services, c, caller, query, body, text, headers, param });
  }

  async #readBody(c: Context, { data }: Route): Promise<string> {
    const { maxEventBytes, maxBatchBytes, maxDepth } = this.#services.bus.parts.limits;
    if (data) return this.#bodies.text(c, data === "one" ? maxEventBytes : maxBatchBytes);
    const text = await this.#bodies.text(c, Math.max(maxEventBytes, MIB));
    return text.trim() === "" ? "{}" : checkJson(text, "The body", maxDepth, 1);
  }
}

/** Hono leaves a broken escape as it is, which would make a topic of it. A "%" that starts no escape stands for itself. */
function checkEscapes(url: string): void {
  for (const escapes of url.match(/(?:%[\da-f]{2})+/gi) ?? []) {
    try {
      decodeURIComponent(escapes);
    } catch {
      throw new PgcastError(
        "invalid_encoding",
        `The URL holds ${quote(escapes)}, which is not UTF-8. Write "%" itself as %25.`,
      );
    }
  }
}
