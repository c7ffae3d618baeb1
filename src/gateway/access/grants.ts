import { covers } from "../../model/coverage.ts";
import { PgcastError, quote } from "../../model/errors.ts";
import type { Event } from "../../model/event.ts";
import { checkBoolean, checkLabel, checkOptions, invalidOption, optional } from "../../model/options.ts";
import { checkPattern, matches } from "../../model/pattern.ts";
import { checkQueueSelector, selects } from "../../model/queue-name.ts";
import type { Filters } from "../../streams/selection.ts";

/** The `pgcast` claim of a token. What is left out is denied. */
export interface Rights {
  /** Patterns to read. A requested pattern must lie wholly inside one of them. */
  subscribe?: readonly string[];
  /** Patterns of the topics to publish to. */
  publish?: readonly string[];
  /** Queues to send to: names, or prefixes like `mail_*`. */
  send?: readonly string[];
  /** Queues to read from and settle: names, or prefixes. */
  consume?: readonly string[];
  /** Audiences that the holder is in, beside `user:<sub>`. */
  audience?: readonly string[];
  /** Allows all of the above on everything, and managing queues, metrics and the dashboard. Audiences still apply. */
  admin?: boolean;
}

/** What `authorize` returns. */
export interface Grants extends Rights {
  /** Who this is: for audiences, presence and limits. */
  sub?: string;
  /** When open streams end, in seconds since 1970. Default: never. */
  exp?: number;
  /** Must return true, synchronously, for an event to be delivered. Runs for each event and connection, so keep it quick. */
  filter?: (event: Event) => boolean;
}

/** The claims of a token. `authorize` may answer in this shape too. */
export interface Claims extends Pick<Grants, "sub" | "exp" | "filter"> {
  /** What the holder may do. */
  pgcast: Rights;
}

export const RIGHTS = ["subscribe", "publish", "send", "consume", "audience", "admin"] as const;

/** Reads the claims that concern pgcast. Others, and rights that only a later version knows, are passed over. */
export function fromClaims({ sub, exp, pgcast = {} }: { sub?: string; exp?: number; pgcast?: unknown }): Grants {
  if (typeof pgcast !== "object" || pgcast === null || Array.isArray(pgcast)) {
    throw invalidOption("The pgcast claim", pgcast, "an object");
  }
  return { ...Object.fromEntries(RIGHTS.map((name) => [name, (pgcast as Rights)[name]])), sub, exp };
}

/** Reads the answer of `authorize`. An unknown name is refused, as a misspelt `filter` or `exp` would let too much through. */
export function fromAnswer(answer: Grants | Claims): Grants {
  if (typeof answer !== "object") throw invalidOption("The answer of authorize", answer, "grants or null");
  if ("pgcast" in answer) return { ...fromClaims(answer), filter: answer.filter };
  checkOptions(answer, [...RIGHTS, "sub", "exp", "filter"], "The answer of authorize");
  return answer;
}

/** Checked grants. Each method throws `forbidden` unless they allow the act. */
export class Caller {
  readonly sub: string | undefined;
  /** In milliseconds since 1970. */
  readonly expiresAt: number;
  readonly rights: Required<Rights>;
  readonly #filter: Grants["filter"];

  constructor(grants: Grants) {
    const { exp, filter } = grants;
    if (exp !== undefined && !Number.isFinite(exp)) throw invalidOption("exp", exp, "seconds since 1970");
    if (filter !== undefined && typeof filter !== "function") throw invalidOption("filter", filter, "a function");
    this.sub = optional(grants.sub, "sub", checkLabel);
    this.expiresAt = exp === undefined ? Number.POSITIVE_INFINITY : exp * 1000;
    this.#filter = filter;
    this.rights = {
      subscribe: checkList(grants.subscribe, "subscribe", checkPattern),
      publish: checkList(grants.publish, "publish", checkPattern),
      send: checkList(grants.send, "send", checkQueueSelector),
      consume: checkList(grants.consume, "consume", checkQueueSelector),
      audience: checkList(grants.audience, "audience", (name) => checkLabel(name, "Each audience")),
      admin: checkBoolean(grants.admin ?? false, "admin"),
    };
  }

  /** What hides events from this caller. */
  get filters(): Filters {
    const { audience } = this.rights;
    const filter = this.#filter;
    return {
      audience: this.sub === undefined ? audience : [`user:${this.sub}`, ...audience],
      predicate: filter && ((event) => askFilter(filter, event)),
    };
  }

  maySubscribe(patterns: readonly string[]): void {
    for (const pattern of patterns) this.#require("subscribe", pattern, (granted) => covers(granted, pattern));
  }

  mayPublish(topic: string): void {
    this.#require("publish", topic, (granted) => matches(granted, topic));
  }

  /** Spares reading a batch from someone who can publish none of it. */
  mayPublishSomething(): void {
    this.#require("publish", "the batch", () => true);
  }

  /** `queue` is a name, or a prefix that a granted prefix must contain. */
  mayUseQueue(right: "send" | "consume", queue: string): void {
    this.#require(right, queue, (granted) => selects(granted, queue));
  }

  mayAdminister(): void {
    if (!this.rights.admin)
      throw new PgcastError(
        "forbidden",
        'This needs the "admin" grant, from "pgcast token --admin" or from authorize.',
      );
  }

  #require(
    right: "subscribe" | "publish" | "send" | "consume",
    target: string,
    allows: (granted: string) => boolean,
  ): void {
    if (this.rights.admin || this.rights[right].some(allows)) return;
    throw new PgcastError(
      "forbidden",
      `No "${right}" grant covers all of ${quote(target)}. Ask for less, or add it to the grants.`,
    );
  }
}

/** The error for a check that could not finish. Its cause is the application's own, so the client is not told it. */
export function checkFailed(cause: unknown): PgcastError {
  return new PgcastError("unavailable", "The access check could not finish. Try again shortly.", { cause });
}

function askFilter(filter: (event: Event) => boolean, event: Event): boolean {
  try {
    const answer: unknown = filter(event);
    // A query builder is no Promise, but is just as truthy before it has an answer.
    if (typeof (answer as PromiseLike<unknown> | undefined)?.then !== "function") return Boolean(answer);
    if (answer instanceof Promise) answer.catch(() => {});
    throw invalidOption("The answer of filter", "a promise", "a boolean");
  } catch (error) {
    throw new FilterFailure(error);
  }
}

/** Not `unavailable`, which a replay would wait out: the stream ends, and the client's next request is authorized anew. */
export class FilterFailure extends Error {
  constructor(cause: unknown) {
    super(`The filter of authorize threw: ${cause instanceof Error ? cause.message : String(cause)}`, { cause });
  }
}

function checkList(list: unknown, name: string, check: (item: unknown) => string): string[] {
  if (list !== undefined && !Array.isArray(list)) throw invalidOption(name, list, "an array of strings");
  return list?.map((item) => check(item)) ?? [];
}
