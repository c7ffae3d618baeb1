import type { Context } from "hono";
import { getCookie } from "hono/cookie";
import { PgcastError, quote } from "../../model/errors.ts";
import { checkBoolean, invalidOption } from "../../model/options.ts";
import { nodeBindings } from "../node.ts";
import type { AccessOptions, Authorize } from "../options.ts";
import { Caller, checkFailed, fromAnswer } from "./grants.ts";
import { foreignOrigin, hostOf, isLoopback, Origins } from "./origins.ts";
import { createVerifier } from "./tokens.ts";

const AUTHORIZE_TIMEOUT_MS = 5000;

/** Finds out who is calling: by the application's `authorize`, by a token, or as anyone on this machine. */
export class Access {
  readonly origins: Origins;
  /** Whether there is no access control. */
  readonly open: boolean;
  readonly #insecure: boolean;
  readonly #authorize: Authorize | undefined;
  readonly #verify: ((token: string) => Promise<Caller>) | undefined;
  readonly #anyone = new Caller({ admin: true });

  constructor(options: AccessOptions) {
    const { authorize } = options;
    if (authorize !== undefined && typeof authorize !== "function")
      throw invalidOption("authorize", authorize, "a function");
    if (authorize && (options.secret !== undefined || options.jwksUrl !== undefined)) {
      throw new PgcastError(
        "invalid_option",
        "authorize replaces tokens. Give it, or secret and jwksUrl, but not both.",
      );
    }
    this.#authorize = authorize;
    this.#verify = authorize ? undefined : createVerifier(options);
    this.#insecure = checkBoolean(options.insecure ?? false, "insecure");
    this.open = !authorize && !this.#verify;
    this.origins = new Origins(options.corsOrigins ?? [], this.open);
  }

  /** Keeps an open gateway from other machines, and from other sites' pages in a browser on this one. */
  guardOpenMode(c: Context): void {
    if (!this.open) return;
    if (!this.origins.anyPage && !this.origins.trusts(c)) throw foreignOrigin(c);
    if (this.#insecure) return;
    // A page can point its own name at 127.0.0.1, and then only Host gives it away.
    const host = hostOf(c).replace(/:\d*$/, "");
    const peer = nodeBindings(c)?.incoming.socket.remoteAddress ?? host;
    // Behind a proxy on this machine every peer is local, and only the proxy's word tells who is calling.
    const forwarded = c.req.header("x-forwarded-for")?.split(",") ?? [];
    const stranger = [host, peer, ...forwarded].find((address) => !isLoopback(address.trim()));
    if (stranger === undefined) return;
    throw new PgcastError(
      "forbidden",
      `With no access control the gateway answers only to localhost, not ${quote(stranger)}. Set PGCAST_SECRET, or pass --insecure.`,
    );
  }

  async identify(c: Context): Promise<Caller> {
    if (this.open) return this.#anyone;
    const bearer = /^Bearer\s+(\S+)\s*$/i.exec(c.req.header("authorization") ?? "")?.[1];
    const shown = bearer ?? (this.#verify && (c.req.query("token") || undefined));
    // A browser adds cookies by itself, whichever site's page makes the request.
    const ambient = !shown && (this.#verify ? getCookie(c, "pgcast_token") : this.#mayCarryLogin(c));
    if (ambient && !this.origins.trusts(c)) throw foreignOrigin(c);
    if (!this.#verify) return this.#askApplication(c);

    const token = shown || ambient;
    if (typeof token === "string" && token) return this.#verify(token);
    throw new PgcastError(
      "unauthorized",
      'A token is needed: as "Authorization: Bearer", the cookie pgcast_token, or ?token=.',
    );
  }

  /** What `authorize` goes by is unknown, so only a request with no credentials at all is surely nobody's. */
  #mayCarryLogin({ req }: Context): boolean {
    return !this.origins.anyPage || req.header("cookie") !== undefined || req.header("authorization") !== undefined;
  }

  async #askApplication(c: Context): Promise<Caller> {
    let timer: NodeJS.Timeout | undefined;
    let caller: Caller | undefined;
    try {
      const late = new Promise<never>((_, reject) => {
        timer = setTimeout(
          () => reject(new Error(`authorize took over ${AUTHORIZE_TIMEOUT_MS / 1000} s`)),
          AUTHORIZE_TIMEOUT_MS,
        );
      });
      const answer = await Promise.race([(this.#authorize as Authorize)(c.req.raw, c), late]);
      caller = answer ? new Caller(fromAnswer(answer)) : undefined;
    } catch (error) {
      throw checkFailed(error);
    } finally {
      clearTimeout(timer);
    }
    if (caller && caller.expiresAt > Date.now()) return caller;
    throw new PgcastError("unauthorized", "The application does not know who this is. Log in first.");
  }
}
