import { PgcastError, quote } from "../model/errors.ts";

export const DEFAULT_SCHEMA = "pgcast";

/** Short enough for the notification channel, which is named after it, to fit Postgres's 63 bytes. */
const SCHEMA_NAME = /^(?!pg_)[A-Za-z_][A-Za-z0-9_-]{0,47}$/;

export function checkSchema(schema: unknown): string {
  if (typeof schema === "string" && SCHEMA_NAME.test(schema)) return schema;
  throw new PgcastError(
    "invalid_name",
    `${quote(schema)} cannot be the schema. Use up to 48 letters, digits, "_" and "-", starting with a letter and not with "pg_".`,
  );
}

/** All SQL is written for the schema `pgcast`. This moves it to a checked `schema`, leaving the names of settings alone. */
export function inSchema(sql: string, schema: string): string {
  return schema === DEFAULT_SCHEMA ? sql : sql.replace(/(?<!current_setting\(')\bpgcast\.(?=\w)/g, `"${schema}".`);
}
