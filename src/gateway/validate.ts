import type { Context } from "hono";
import { z } from "zod";
import { PgcastError } from "../model/errors.ts";
import type { Route } from "./route.ts";

/** Otherwise a megabyte of wrong items becomes half a million issues. */
const FIRST_FAULT_ONLY: z.core.ParseContextInternal<z.core.$ZodIssue> = { abortEarly: true };

/** Checks a value against a schema, and words the first fault as pgcast's other errors. */
export function validate<Schema extends z.ZodType>(schema: Schema, value: unknown, what: string): z.output<Schema> {
  const result = schema.safeParse(value, FIRST_FAULT_ONLY);
  if (result.success) return result.data;
  const [issue] = result.error.issues as [z.core.$ZodIssue];
  const place = issue.path.length > 0 ? `${what} ${JSON.stringify(issue.path.join(".").slice(0, 80))}` : what;
  const known =
    issue.code === "unrecognized_keys" && schema instanceof z.ZodObject ? Object.keys(schema.shape) : undefined;
  const fix = known ? ` It takes ${known.join(", ") || "none"}.` : "";
  throw new PgcastError("invalid_option", `${place}: ${issue.message.slice(0, 200)}.${fix}`);
}

/** Checks a query string. A write refuses unknown parameters; a read ignores them, as caches and polyfills add some. */
export function validateQuery(c: Context, { query = z.object({}), method }: Route): Record<string, unknown> {
  if (method !== "GET" && !c.req.url.includes("?")) return validate(query, {}, "The query parameter");
  const values: Record<string, unknown> = {};
  for (const [name, list] of Object.entries(c.req.queries())) {
    const field = Object.hasOwn(query.shape, name) ? (query.shape[name] as z.ZodType) : undefined;
    if (!field && (method === "GET" || name === "token")) continue;
    if (!field) {
      const known = Object.keys(query.shape).join(", ") || "none";
      throw new PgcastError(
        "invalid_option",
        `There is no query parameter ${JSON.stringify(name.slice(0, 80))}. This route takes ${known}.`,
      );
    }
    const many = (field instanceof z.ZodOptional ? field.unwrap() : field) instanceof z.ZodArray;
    if (!many && list.length > 1)
      throw new PgcastError("invalid_option", `The query parameter "${name}" is given twice. Give it once.`);
    values[name] = many ? list : list[0];
  }
  return validate(query, values, "The query parameter");
}
