import type { Context } from "hono";
import { type Duration, toMilliseconds, toPositiveMilliseconds } from "../model/duration.ts";
import { MIB } from "../model/limits.ts";
import { checkInteger, checkOptions } from "../model/options.ts";
import type { Claims, Grants } from "./access/grants.ts";

type Verdict = Grants | Claims | null | undefined;

/**
 * Decides what a request may do. Returning nothing is a 401. Throwing delivers nothing and tells the client to retry.
 * `context` has what the app's middleware found: `context.get("user")` in Hono, `context.env.incoming.user` in Express.
 */
export type Authorize = (request: Request, context: Context) => Verdict | Promise<Verdict>;

/** Who may use the gateway. With none of `authorize`, `secret` and `jwksUrl`, it is open to this machine alone. */
export interface AccessOptions {
  /** Your application's own login, in place of tokens. It has 5 s to answer. */
  authorize?: Authorize;
  /** Accepts HS256 tokens signed with this, which must be at least 32 bytes. Default: `PGCAST_SECRET`. */
  secret?: string;
  /** Accepts tokens signed by a key of this JWKS. Default: `PGCAST_JWKS_URL`. */
  jwksUrl?: string;
  /** The `iss` that tokens must have. Default: any. */
  tokenIssuer?: string;
  /** The `aud` that tokens must have. Default: any. */
  tokenAudience?: string;
  /** Other origins whose pages may use the gateway, with cookies. "*" allows every page, without. Default: none. */
  corsOrigins?: readonly string[];
  /** Lets anyone who can reach a gateway with no access control do anything. Default false. */
  insecure?: boolean;
}

/** The options of `createGateway`. */
export interface GatewayOptions extends AccessOptions {
  /** The path that a plain `fetch` handler is served under, such as "/api/bus". Hono and Express need none. */
  basePath?: string;
  /** A stream that has been quiet this long gets a ping. Default "15s". Keep it below every proxy's idle timeout. */
  heartbeat?: Duration;
  /** A client that takes no bytes for this long is dropped, and can resume. Default "30s". */
  writeTimeout?: Duration;
  /** A request body that neither ends nor gains 16 KiB for this long is refused. Default "10s". */
  bodyTimeout?: Duration;
  /** Streams on this gateway. Default 50,000. Those beyond are told to retry. */
  maxConnections?: number;
  /** Streams of one `sub` on this gateway. Default: no limit. A client holds up to three while it adds a subscription. */
  maxConnectionsPerSubject?: number;
  /** Patterns on one stream. Default 100. */
  maxPatterns?: number;
  /** A stream with this many bytes unsent pauses, and catches up from the log. Default 1 MiB. */
  maxUnsentBytes?: number;
  /** Events and messages a second from one `sub` through this gateway. Default: no limit. */
  maxPublishRate?: number;
  /** How long a member may be gone before that is a leave. Default "5s". Shorter reports reconnects as leaves. */
  presenceGrace?: Duration;
}

export interface GatewaySettings {
  heartbeatMs: number;
  writeTimeoutMs: number;
  bodyTimeoutMs: number;
  maxConnections: number;
  maxConnectionsPerSubject: number;
  maxPatterns: number;
  maxUnsentBytes: number;
  maxPublishRate: number;
  presenceGraceMs: number;
}

export const GATEWAY_OPTIONS: readonly (keyof GatewayOptions)[] = [
  "authorize",
  "secret",
  "jwksUrl",
  "tokenIssuer",
  "tokenAudience",
  "corsOrigins",
  "insecure",
  "basePath",
  "heartbeat",
  "writeTimeout",
  "bodyTimeout",
  "maxConnections",
  "maxConnectionsPerSubject",
  "maxPatterns",
  "maxUnsentBytes",
  "maxPublishRate",
  "presenceGrace",
];

export function resolveSettings(options: GatewayOptions): GatewaySettings {
  checkOptions(options, GATEWAY_OPTIONS, "createGateway");
  const count = (name: keyof GatewayOptions, fallback: number, min = 1): number =>
    options[name] === undefined ? fallback : checkInteger(options[name], name, min);
  return {
    heartbeatMs: toPositiveMilliseconds(options.heartbeat ?? "15s", "heartbeat"),
    writeTimeoutMs: toPositiveMilliseconds(options.writeTimeout ?? "30s", "writeTimeout"),
    bodyTimeoutMs: toPositiveMilliseconds(options.bodyTimeout ?? "10s", "bodyTimeout"),
    maxConnections: count("maxConnections", 50_000),
    maxConnectionsPerSubject: count("maxConnectionsPerSubject", Number.POSITIVE_INFINITY),
    maxPatterns: count("maxPatterns", 100),
    maxUnsentBytes: count("maxUnsentBytes", MIB, 64 * 1024),
    maxPublishRate: count("maxPublishRate", Number.POSITIVE_INFINITY),
    presenceGraceMs: toMilliseconds(options.presenceGrace ?? "5s", "presenceGrace"),
  };
}
