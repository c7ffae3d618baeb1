import { type ErrorCode, PgcastError } from "../model/errors.ts";

/** Where the gateway is, and how to prove who is asking. */
export interface EndpointOptions {
  /** The gateway's address, with its prefix if it is mounted under one. In a browser it may be relative, as "/bus". */
  url: string | URL;
  /** A token, or a function that fetches one and is called again when it expires. Default none. */
  token?: string | (() => string | Promise<string>);
  /** Whether cookies are sent. Default "same-origin"; "include" needs this page among the gateway's CORS origins. */
  credentials?: "omit" | "same-origin" | "include";
  /** Replaces the global `fetch`, to add headers or go through a proxy. */
  fetch?: (url: string, init: RequestInit) => Promise<Response>;
}

/** Makes requests to one gateway, and keeps the token for them. */
export class Endpoint {
  readonly url: string;
  readonly #options: EndpointOptions;
  #token: Promise<string | undefined> | undefined;

  constructor(options: EndpointOptions) {
    this.#options = options;
    this.url = absolute(options.url);
  }

  /** Makes the next request ask for a new token. */
  forgetToken(): void {
    this.#token = undefined;
  }

  /** Sends a request, and once more with a new token if the first is refused. Rejects as `unavailable`. */
  async request(path: string, init: RequestInit & { signal: AbortSignal }, renewed = false): Promise<Response> {
    const { token, credentials, fetch: send = fetch } = this.#options;
    const headers = new Headers(init.headers);
    this.#token ??= (async () => (typeof token === "function" ? token() : token))();
    const used = this.#token;
    // Requests that fail together must renew once between them.
    const forget = () => this.#token === used && this.forgetToken();
    const response = await unlessAborted(used, init.signal)
      .catch((error) => {
        forget();
        throw error;
      })
      .then((bearer) => {
        if (bearer) headers.set("authorization", `Bearer ${bearer}`);
        // Without no-store, Chromium makes a tab wait for another tab's stream of the same URL.
        return send(this.url + path, { ...init, headers, credentials, cache: "no-store" });
      })
      .catch((cause) => {
        throw new PgcastError("unavailable", `No answer from ${this.url}. Check the address, CORS and token.`, {
          cause,
        });
      });
    if (response.status !== 401) return response;
    forget();
    if (renewed || typeof token !== "function") return response;
    await response.text();
    return this.request(path, init, true);
  }
}

/** The error that an unwanted response stands for. Proxies answer without a code, so the status stands in. */
export async function problemOf(response: Response): Promise<PgcastError> {
  const problem: { code?: ErrorCode; detail?: string } | null = await response.json().catch(() => null);
  return new PgcastError(
    problem?.code ?? (isRefusal(response) ? "not_found" : "unavailable"),
    problem?.detail ?? `${response.url} answered ${response.status}, and not as a pgcast gateway does.`,
  );
}

/** Whether asking again cannot help. */
export function isRefusal({ status }: Response): boolean {
  return status >= 400 && status < 500 && status !== 408 && status !== 429;
}

function absolute(url: string | URL): string {
  try {
    const { protocol, origin, pathname } = new URL(
      url ?? "none:",
      globalThis.document?.baseURI ?? globalThis.location?.href,
    );
    if (protocol.startsWith("http")) return origin + pathname.replace(/\/?$/, "/");
  } catch {}
  throw new PgcastError("invalid_option", `url: "${url}" is not an address like "http://localhost:8080".`);
}

function unlessAborted<T>(promise: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = () => reject(signal.reason);
    if (signal.aborted) abort();
    signal.addEventListener("abort", abort);
    promise.then(resolve, reject).finally(() => signal.removeEventListener("abort", abort));
  });
}
