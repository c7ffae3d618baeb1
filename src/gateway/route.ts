import type { Context } from "hono";
import type { z } from "zod";
import type { Bus } from "../facade.ts";
import type { Caller } from "./access/grants.ts";
import type { Connections } from "./connections.ts";
import type { Figures } from "./dashboard/figures.ts";
import type { Metrics } from "./metrics/metrics.ts";
import type { GatewaySettings } from "./options.ts";
import type { RateLimit } from "./rate-limit.ts";

/** What the routes of one gateway share. */
export interface Services {
  bus: Bus;
  settings: GatewaySettings;
  connections: Connections;
  rateLimit: RateLimit;
  figures(since?: number): Promise<Figures>;
  metrics: Metrics;
  /** Aborts when the gateway starts to shut down. */
  draining: AbortSignal;
}

/** One request, as a route's handler gets it. */
export interface Exchange<Query = unknown, Body = unknown> extends Services {
  c: Context;
  caller: Caller;
  query: Query;
  body: Body;
  /** The body's text, for JSON that must keep its digits. Empty unless the route has `body` or `data`. */
  text: string;
  /** The CORS headers, for a handler that makes its own response. */
  headers: Record<string, string>;
  /** A parameter of the path, decoded. */
  param(name: string): string;
}

/** JSON that is sent as it is. */
export class JsonText {
  readonly text: string;

  constructor(text: string) {
    this.text = text;
  }
}

/** One route. The same description validates requests and documents them. */
export interface Route<Query extends z.ZodObject = z.ZodObject, Body extends z.ZodType = z.ZodType> {
  method: "GET" | "POST" | "PUT" | "PATCH" | "DELETE";
  /** In Hono's spelling. */
  path: string;
  summary: string;
  /** "public" needs no caller, and "caller" leaves the check to `permit` or `handle`. The queue rights are on `:name`. */
  access: "public" | "caller" | "send" | "consume" | "admin";
  /** A check that must pass before the body is read. */
  permit?(caller: Caller, param: (name: string) => string): void;
  query?: Query;
  /** A JSON body of options. An empty body counts as `{}`. */
  body?: Body;
  /** A body that the handler reads from `text`: one value, or a batch whose items each fit `item`. */
  data?: "one" | { item: z.ZodObject };
  /** A stream is told of a passing condition in a 200. */
  stream?: boolean;
  /** What a 200 holds: the schema of its JSON, or another media type. It documents, and is not checked at run time. */
  response?: z.ZodType | `${string}/${string}`;
  /** Keeps the route out of /openapi.json, as it may change with any release. */
  internal?: boolean;
  /** Returns a Response, JsonText, or a value to send as JSON. */
  handle(exchange: Exchange<z.output<Query>, z.output<Body>>): Promise<object> | object;
}

/** Infers the handler's types from the schemas. */
export function route<Query extends z.ZodObject, Body extends z.ZodType>(definition: Route<Query, Body>): Route {
  return definition as unknown as Route;
}
