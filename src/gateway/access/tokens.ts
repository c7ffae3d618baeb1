import { unescape as percentDecode } from "node:querystring";
import {
  createRemoteJWKSet,
  errors,
  type JWTPayload,
  type JWTVerifyGetKey,
  type JWTVerifyOptions,
  jwtVerify,
  SignJWT,
} from "jose";
import { type Duration, toPositiveMilliseconds } from "../../model/duration.ts";
import { messageOf, PgcastError } from "../../model/errors.ts";
import { checkOptions } from "../../model/options.ts";
import type { AccessOptions } from "../options.ts";
import { Caller, checkFailed, fromClaims, RIGHTS, type Rights } from "./grants.ts";

const MIN_SECRET_BYTES = 32;
const HMAC = { name: "HMAC", hash: "SHA-256" };
const PUBLIC_KEY_ALGORITHMS = [
  "RS256",
  "RS384",
  "RS512",
  "PS256",
  "PS384",
  "PS512",
  "ES256",
  "ES384",
  "ES512",
  "EdDSA",
  "Ed25519",
];

/** The options of {@link signToken}. */
export interface TokenOptions extends Rights {
  /** Default: `PGCAST_SECRET`. */
  secret?: string;
  /** Who the token is for. */
  sub?: string;
  /** How long it lasts. Default "1h". A token cannot be revoked, so shorter is safer and renews more often. */
  ttl?: Duration;
  /** The `iss` claim, for a gateway with `tokenIssuer`. */
  tokenIssuer?: string;
  /** The `aud` claim, for a gateway with `tokenAudience`. */
  tokenAudience?: string;
}

/**
 * Makes an HS256 token for a gateway that has the same secret.
 *
 * @example
 * const token = await signToken({ sub: user.id, subscribe: ["orders.#"], ttl: "1h" });
 */
export async function signToken(options: TokenOptions): Promise<string> {
  checkOptions(options, [...RIGHTS, "secret", "sub", "ttl", "tokenIssuer", "tokenAudience"], "signToken");
  const key = checkSecret(secretOf(options));
  const { rights, sub } = new Caller(options);
  const pgcast = Object.fromEntries(RIGHTS.filter((name) => options[name]).map((name) => [name, rights[name]]));
  const exp = Math.ceil((Date.now() + toPositiveMilliseconds(options.ttl ?? "1h", "ttl")) / 1000);
  return new SignJWT({ sub, exp, iss: options.tokenIssuer, aud: options.tokenAudience, pgcast })
    .setProtectedHeader({ alg: "HS256", typ: "JWT" })
    .sign(key);
}

/** Returns a function that checks a token, or nothing if neither a secret nor a JWKS is set. */
export function createVerifier(options: AccessOptions): ((token: string) => Promise<Caller>) | undefined {
  const secret = secretOf(options);
  const jwksUrl = options.jwksUrl ?? (process.env.PGCAST_JWKS_URL?.trim() || undefined);
  if (secret === undefined && jwksUrl === undefined) return undefined;

  // Given bytes, jose would import them again for every token.
  const shared =
    secret === undefined ? undefined : crypto.subtle.importKey("raw", checkSecret(secret), HMAC, false, ["verify"]);
  const remote = jwksUrl === undefined ? undefined : remoteKeys(jwksUrl);
  // The algorithm picks the key, and each key has its own algorithms, so a public key never serves as a secret.
  const getKey: JWTVerifyGetKey = (header, token) =>
    shared && header.alg === "HS256" ? shared : (remote as JWTVerifyGetKey)(header, token);
  const rules = {
    algorithms: [...(shared ? ["HS256"] : []), ...(remote ? PUBLIC_KEY_ALGORITHMS : [])],
    issuer: options.tokenIssuer,
    audience: options.tokenAudience,
  };

  return async (token) => {
    try {
      return new Caller(fromClaims(await verify(token, getKey, rules)));
    } catch (error) {
      if (error instanceof PgcastError && error.retryable) throw error;
      const cause = error instanceof errors.JWTExpired ? "has expired" : `is not valid (${messageOf(error)})`;
      throw new PgcastError("unauthorized", `The token ${cause}. Get a new one.`);
    }
  };
}

async function verify(token: string, getKey: JWTVerifyGetKey, rules: JWTVerifyOptions): Promise<JWTPayload> {
  try {
    return (await jwtVerify(token, getKey, rules)).payload;
  } catch (error) {
    if (!(error instanceof errors.JWKSMultipleMatchingKeys)) throw error;
    // While keys are being rotated, a token with no `kid` may be of any of them.
    for await (const key of error) {
      try {
        return (await jwtVerify(token, key, rules)).payload;
      } catch (failure) {
        if (!(failure instanceof errors.JWSSignatureVerificationFailed)) throw failure;
      }
    }
    throw new errors.JWSSignatureVerificationFailed();
  }
}

function remoteKeys(address: string): JWTVerifyGetKey {
  if (!/^https?:\/\//.test(address) || !URL.canParse(address)) {
    throw new PgcastError("invalid_option", "The JWKS URL is malformed. Write https://host/.well-known/jwks.json.");
  }
  const url = new URL(address);
  // `fetch` refuses a URL with a password, in an error that repeats it.
  const login = Buffer.from(percentDecode(`${url.username}:${url.password}`)).toString("base64");
  const headers = url.username || url.password ? { authorization: `Basic ${login}` } : undefined;
  url.username = url.password = "";
  const keys = createRemoteJWKSet(url, { headers, timeoutDuration: 4000, cooldownDuration: 5000 });
  return async (header, token) => {
    try {
      return await keys(header, token);
    } catch (error) {
      const tokensFault = error instanceof errors.JWKSNoMatchingKey || error instanceof errors.JWKSMultipleMatchingKeys;
      throw tokensFault ? error : checkFailed(error);
    }
  };
}

/** Trimmed as the command line trims it, since a variable filled from a file often ends in a line break. */
function secretOf({ secret }: { secret?: string }): string | undefined {
  return secret ?? process.env.PGCAST_SECRET?.trim();
}

function checkSecret(secret: unknown): Uint8Array<ArrayBuffer> {
  const bytes = new TextEncoder().encode(typeof secret === "string" ? secret : "");
  if (bytes.length >= MIN_SECRET_BYTES) return bytes;
  const cause =
    secret === undefined
      ? "No secret is set"
      : `The secret is shorter than ${MIN_SECRET_BYTES} bytes, so it could be guessed`;
  throw new PgcastError("invalid_option", `${cause}. Set PGCAST_SECRET to the output of "openssl rand -hex 32".`);
}
