// Turns the routes' own descriptions into an OpenAPI 3.1 document.
import { z } from "zod";
import { packageVersion } from "../version.ts";
import { json } from "./fields.ts";
import type { Route } from "./route.ts";

type JsonSchema = z.core.JSONSchema.JSONSchema;

const problem = z
  .object({
    title: z.string(),
    status: z.int(),
    code: z.string().describe("The stable name of what went wrong."),
    detail: z.string().describe("The cause and the fix."),
  })
  .meta({ title: "Problem" });

const NEEDS: Record<Route["access"], string> = {
  public: "Needs no token.",
  caller: "Needs a token that grants each topic or queue that the request names.",
  send: "Needs a token that may send to the queue.",
  consume: "Needs a token that may consume the queue.",
  admin: "Needs an admin token.",
};

const SECURITY_SCHEMES = {
  bearer: { type: "http", scheme: "bearer", bearerFormat: "JWT" },
  cookie: { type: "apiKey", in: "cookie", name: "pgcast_token" },
  query: { type: "apiKey", in: "query", name: "token" },
};

const KEY_HEADER = { "Idempotency-Key": "Makes a retry safe for 24 hours." };
const TRACE_HEADERS = {
  traceparent: "A W3C trace context. It is added to the headers that travel with the data.",
  tracestate: "Travels with traceparent.",
};
const STREAM_HEADERS = { "Last-Event-ID": "Resumes after this id." };

/** A parameter in Hono's spelling, with the pattern that it may have. */
const PARAMETER = /:(\w+)(?:\{[^}]*\})?/g;

/** Describes the routes that are not internal, each tagged with the name of its group. */
export function openApiDocument(groups: Record<string, Route[]>): object {
  const schemas = new Schemas();
  const paths: Record<string, Record<string, object>> = {};
  for (const [tag, routes] of Object.entries(groups)) {
    for (const route of routes.filter(({ internal }) => !internal)) {
      const path = route.path.replace(PARAMETER, "{$1}");
      paths[path] = { ...paths[path], [route.method.toLowerCase()]: operation(route, tag, schemas) };
    }
  }
  return {
    openapi: "3.1.0",
    info: { title: "pgcast", version: packageVersion(), summary: "A real-time event bus on Postgres." },
    // Relative to the document, so it holds under any mount prefix and behind any proxy.
    servers: [{ url: "." }],
    security: Object.keys(SECURITY_SCHEMES).map((name) => ({ [name]: [] })),
    paths,
    components: { schemas: schemas.named, securitySchemes: SECURITY_SCHEMES },
  };
}

function operation(route: Route, tag: string, schemas: Schemas): object {
  const { method, path, summary, access, response } = route;
  const words = path.replace(PARAMETER, "by/$1").match(/[a-z]+/gi) ?? [];
  const answer =
    typeof response === "object" ? { "application/json": schemas.media(response) } : response && { [response]: {} };
  return {
    operationId: method.toLowerCase() + words.map((word) => word.charAt(0).toUpperCase() + word.slice(1)).join(""),
    tags: [tag],
    summary,
    description: NEEDS[access],
    security: access === "public" ? [] : undefined,
    parameters: parameters(route, schemas),
    requestBody: requestBody(route, schemas),
    responses: {
      200: { description: "Success.", content: answer },
      default: { description: "A failure.", content: { "application/problem+json": schemas.media(problem) } },
    },
  };
}

function parameters({ path, query, data, stream }: Route, schemas: Schemas): object[] {
  const text = { type: "string" };
  const { properties = {}, required = [] } = query ? schemas.of(query) : {};
  const carriesHeaders = "headers" in (typeof data === "object" ? data.item.shape : properties);
  const headers = { ...(data && KEY_HEADER), ...(carriesHeaders && TRACE_HEADERS), ...(stream && STREAM_HEADERS) };
  return [
    ...[...path.matchAll(PARAMETER)].map(([, name]) => ({ name, in: "path", required: true, schema: text })),
    ...Object.entries(properties).map(([name, property]) => {
      const { description, ...schema } = property as JsonSchema;
      return { name, in: "query", description, required: required.includes(name), schema };
    }),
    ...Object.entries(headers).map(([name, description]) => ({ name, in: "header", description, schema: text })),
  ];
}

function requestBody({ body, data }: Route, schemas: Schemas): object | undefined {
  if (body) return { required: !body.safeParse({}).success, content: { "application/json": schemas.media(body) } };
  if (!data) return undefined;
  const content =
    data === "one"
      ? { "application/json": schemas.media(json), "text/plain": schemas.media(z.string()) }
      : {
          "application/json": schemas.media(z.union([data.item, z.array(data.item)])),
          "application/x-ndjson": schemas.media(z.string().describe("One item a line.")),
        };
  return { required: true, content };
}

/** Converts zod schemas, and gathers those with a title as components, which client generators name their types after. */
class Schemas {
  readonly named: Record<string, unknown> = {};

  media(schema: z.ZodType): { schema: JsonSchema } {
    return { schema: this.of(schema) };
  }

  of(schema: z.ZodType): JsonSchema {
    // As input, an answer's objects stay open, so a client survives a field that a later release adds.
    const { $schema: _, ...converted } = z.toJSONSchema(schema, { io: "input", unrepresentable: "any" });
    return JSON.parse(JSON.stringify(converted), (key, value) => {
      if ((key === "minimum" || key === "maximum") && Math.abs(value) === Number.MAX_SAFE_INTEGER) return undefined;
      if (value?.format === "date-time") return { ...value, pattern: undefined };
      if (typeof value?.title !== "string") return value;
      this.named[value.title] = value;
      return { $ref: `#/components/schemas/${value.title}` };
    });
  }
}
