import type { Context } from "hono";
import { PgcastError, quote } from "../../model/errors.ts";
import { invalidOption } from "../../model/options.ts";

/** Whether a host name or address can only mean this machine. */
export function isLoopback(host: string): boolean {
  return /^(?:(?:[\w-]+\.)*localhost|(?:::ffff:)?127(?:\.\d{1,3}){3}|\[?::1\]?)$/i.test(host);
}

/** Which pages may use the gateway. */
export class Origins {
  readonly #listed: Set<string>;
  readonly #local: boolean;

  /** With `local`, pages from localhost count as listed. */
  constructor(origins: readonly string[], local: boolean) {
    if (!Array.isArray(origins)) throw invalidOption("corsOrigins", origins, "an array of origins");
    this.#listed = new Set(origins.map(checkOrigin));
    this.#local = local;
  }

  /** Whether every page may call, though without cookies. */
  get anyPage(): boolean {
    return this.#listed.has("*");
  }

  /** Whether the request comes from a program, or from a page that may act with the user's cookies. */
  trusts(c: Context): boolean {
    const origin = c.req.header("origin");
    const site = c.req.header("sec-fetch-site");
    if (origin === undefined) {
      // Another site's image or frame sends no Origin. It cannot read a stream, but would hold one and be present on it.
      const followedLink = c.req.method === "GET" && c.req.header("sec-fetch-dest") === "document";
      return followedLink || (site !== "cross-site" && site !== "same-site");
    }
    if (this.#lists(origin) || site === "same-origin") return true;
    return site === undefined && URL.canParse(origin) && new URL(origin).host === hostOf(c);
  }

  /** The CORS headers for a response. */
  headers(c: Context): Record<string, string> {
    const origin = c.req.header("origin");
    if (origin === undefined || !(this.#lists(origin) || this.anyPage)) return { vary: "Origin" };
    const allowed: Record<string, string> = this.#lists(origin)
      ? { "access-control-allow-origin": origin, "access-control-allow-credentials": "true" }
      : { "access-control-allow-origin": "*" };
    return { ...allowed, "access-control-expose-headers": "Retry-After", vary: "Origin" };
  }

  preflight(c: Context): Response {
    const headers = this.headers(c);
    if (c.req.header("origin") !== undefined && !headers["access-control-allow-origin"]) throw foreignOrigin(c);
    return c.body(null, 204, {
      ...headers,
      "access-control-allow-methods": "GET, POST, PUT, PATCH, DELETE",
      "access-control-allow-headers": c.req.header("access-control-request-headers") ?? "",
      "access-control-max-age": "7200",
      vary: "Origin, Access-Control-Request-Headers",
    });
  }

  #lists(origin: string): boolean {
    return (
      origin !== "*" &&
      (this.#listed.has(origin) || (this.#local && URL.canParse(origin) && isLoopback(new URL(origin).hostname)))
    );
  }
}

/** The host and port that the request was addressed to. */
export function hostOf(c: Context): string {
  return c.req.header("host") ?? new URL(c.req.url).host;
}

export function foreignOrigin(c: Context): PgcastError {
  const origin = quote(c.req.header("origin") ?? "another site");
  return new PgcastError(
    "forbidden",
    `Pages from ${origin} may not do this. Allow the origin with --cors-origin (corsOrigins).`,
  );
}

function checkOrigin(origin: unknown): string {
  if (origin === "*") return origin;
  const url =
    typeof origin === "string" && /^[a-z-]+:\/\/[^/*?#]+\/?$/i.test(origin) && URL.canParse(origin)
      ? new URL(origin)
      : undefined;
  if (url) return `${url.protocol}//${url.host}`;
  throw invalidOption(
    "A CORS origin",
    origin,
    'a scheme and host with no path or wildcard, like "https://app.example.com", or "*"',
  );
}
