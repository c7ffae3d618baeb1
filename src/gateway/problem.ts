import { STATUS_CODES } from "node:http";
import type { Context } from "hono";
import type { ContentfulStatusCode } from "hono/utils/http-status";
import { type ErrorCode, PgcastError } from "../model/errors.ts";
import type { Reporter } from "../model/reporter.ts";
import { checkFailed, FilterFailure } from "./access/grants.ts";
import { RateLimited } from "./rate-limit.ts";

const STATUS: Partial<Record<ErrorCode, ContentfulStatusCode>> = {
  unauthorized: 401,
  forbidden: 403,
  unknown_queue: 404,
  not_found: 404,
  timeout: 408,
  key_in_flight: 409,
  too_large: 413,
  rate_limited: 429,
  unavailable: 503,
  closed: 503,
  database_refused: 503,
};

/** What a client is told of an error. */
export interface Problem {
  status: ContentfulStatusCode;
  code: ErrorCode | "internal";
  detail: string;
  retryAfterSeconds?: number;
}

/** Turns anything thrown into what may be shown to a stranger, and reports the faults that are the server's. */
export function toProblem(thrown: unknown, reporter: Reporter): Problem {
  const error = thrown instanceof FilterFailure ? checkFailed(thrown) : thrown;
  if (!(error instanceof PgcastError)) {
    reporter.error(error, { doing: "answering a request" });
    return { status: 500, code: "internal", detail: "The gateway failed. Its log says why." };
  }
  const status = STATUS[error.code] ?? 400;
  const retryAfterSeconds = error instanceof RateLimited ? error.retryAfterSeconds : undefined;
  if (status !== 503) return { status, code: error.code, detail: error.message, retryAfterSeconds };

  // An outage is reported once, by the background loops. Where the database is, is none of the client's business.
  const aboutDatabase = error.message.startsWith("The database at");
  if (error.code === "database_refused") reporter.error(error, { doing: "answering a request" });
  else if (!aboutDatabase && error.cause) reporter.error(error.cause, { doing: "checking access" });
  return {
    status,
    code: "unavailable",
    detail: aboutDatabase ? "The database is unavailable. Try again shortly." : error.message,
  };
}

export function problemResponse(
  c: Context,
  { status, code, detail, retryAfterSeconds = 1 }: Problem,
  headers: Record<string, string> = {},
): Response {
  return c.body(`${JSON.stringify({ title: STATUS_CODES[status], status, code, detail })}\n`, status, {
    ...headers,
    "content-type": "application/problem+json",
    ...(status === 401 ? { "www-authenticate": "Bearer" } : {}),
    ...(status === 409 || status === 429 || status === 503 ? { "retry-after": String(retryAfterSeconds) } : {}),
    // What is left of the body may never end.
    ...(status === 408 ? { connection: "close" } : {}),
  });
}
