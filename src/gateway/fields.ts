// The schemas that several routes share. They check shape; the library checks values, so its rules have one home.
import type { Context } from "hono";
import { z } from "zod";
import { type RawJson, rawJson } from "../model/data.ts";
import { PgcastError } from "../model/errors.ts";
import { memberText, memberTexts, parseJson } from "../model/json-text.ts";
import type { Limits } from "../model/limits.ts";
import { splitValues } from "../model/ndjson.ts";
import { inItem, keyOfItem } from "../model/payload.ts";
import { validate } from "./validate.ts";

/** As text, a bare number other than 0 is refused, since its unit would be a guess. */
export const duration = z
  .union([z.string(), z.number()])
  .transform(String)
  .describe('A duration with its unit, like "30s".');

export const integerText = z
  .string()
  .regex(/^-?\d{1,16}$/, "expected a whole number")
  .transform(Number);

export const headers = z.record(z.string(), z.string()).describe("Strings that travel with the data.");

export const headersText = z
  .string()
  .transform((text) => parseJson(text, "headers") as Record<string, string>)
  .describe("A JSON object of strings that travel with the data.");

export const key = z.string().describe("An idempotency key.");

export const group = z.string().describe("The messages of one group run one at a time and in order.");

export const json = z.unknown().describe("Any JSON value.");

/** The query of a list that is newest first. */
export const page = z
  .object({ before: integerText.describe("Lists those with a lower id."), limit: integerText })
  .partial();

/** The `:id` of the path. */
export function idOf(param: (name: string) => string): number {
  return validate(integerText, param("id"), "The id");
}

/** `Idempotency-Key` wins over the query's `key`. */
export function keyOf(c: Context, query: { key?: string }): string | undefined {
  return c.req.header("idempotency-key") ?? query.key;
}

/** The body as data: JSON, or for a `text/*` type a string. */
export function bodyAsData(c: Context, text: string): RawJson | string {
  return /^text\//i.test(c.req.header("content-type") ?? "") ? text : rawJson(text);
}

/** One member of a JSON body, with its digits. */
export function rawMember(text: string, name: string): RawJson | undefined {
  const member = memberText(text, name);
  return member === undefined ? undefined : rawJson(member);
}

/** Adds the request's `traceparent`, so that a trace goes on through the bus. */
export function withTrace(c: Context, given: Record<string, string> | undefined): Record<string, string> | undefined {
  const traceparent = c.req.header("traceparent");
  if (traceparent === undefined || (given !== undefined && (typeof given !== "object" || Array.isArray(given))))
    return given;
  // The request's tracestate means nothing beside another trace's parent.
  if (given?.traceparent !== undefined) return given;
  const tracestate = c.req.header("tracestate");
  return { traceparent, ...(tracestate ? { tracestate } : {}), ...given };
}

type Item = { key?: string; headers?: Record<string, string> };

/** The items of a batch body: one object, an array, or NDJSON. `Idempotency-Key` keys those that have no key of their own. */
export function batchItems<Schema extends z.ZodType<Item>>(
  c: Context,
  text: string,
  schema: Schema,
  limits: Limits,
): (Omit<z.output<Schema>, "data"> & { data: RawJson })[] {
  const values = splitValues(text, "The body", limits, true);
  const shared = c.req.header("idempotency-key");
  return values.map((value, index) =>
    inItem(index, () => {
      const members = value.startsWith("{") ? memberTexts(value) : new Map<string, string>();
      const data = members.get("data");
      if (!data) throw new PgcastError("invalid_data", 'It has no "data". Write an object like {"data":{"total":42}}.');
      const fields = [...members.set("data", "null")].map(([name, member]) => [name, JSON.parse(member)]);
      const item = validate(schema, Object.fromEntries(fields), "The field");
      return {
        ...item,
        data: rawJson(data),
        key: item.key ?? keyOfItem(shared, index),
        headers: withTrace(c, item.headers),
      };
    }),
  );
}
