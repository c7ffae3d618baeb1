import { Option } from "commander";
import { type ErrorCode, messageOf, PgcastError } from "../model/errors.ts";

/** The flags that send a command through a gateway instead of to the database. */
export interface RemoteFlags {
  url?: string;
  token?: string;
}

export function remoteFlags(): Option[] {
  return [
    new Option("--url <url>", "go through the gateway at this URL instead of to the database").argParser(checkUrl),
    new Option("--token <jwt>", "the token for that gateway"),
  ];
}

/** Makes one request to the gateway, and returns its JSON answer. */
export async function callGateway<T>({ url, token }: RemoteFlags, path: string, body?: string): Promise<T> {
  const headers = { "content-type": "application/json", ...(token ? { authorization: `Bearer ${token}` } : {}) };
  const request = { method: body === undefined ? "GET" : "POST", headers, body, signal: AbortSignal.timeout(60_000) };
  const response = await fetch(`${url}${path}`, request).catch((error: Error) => {
    throw new PgcastError(
      "unavailable",
      `Cannot reach the gateway at ${url} (${messageOf(error.cause ?? error)}). Check --url.`,
    );
  });
  const answer: (T & { code?: ErrorCode; detail?: string }) | undefined = await response.json().catch(() => undefined);
  if (response.ok && answer) return answer;
  throw new PgcastError(
    answer?.code ?? "unavailable",
    answer?.detail ?? `${url} answered ${response.status}, and not as a gateway. Check --url.`,
  );
}

function checkUrl(text: string): string {
  if (/^https?:\/\/[^@]+$/.test(text) && URL.canParse(text)) return text.replace(/\/+$/, "");
  throw new PgcastError(
    "invalid_option",
    '--url must be a gateway, like "http://localhost:8080". A database goes in --database-url.',
  );
}
