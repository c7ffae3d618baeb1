import { type Duration, toMilliseconds } from "../../model/duration.ts";

// A handlers file may load its own copy of pgcast, so outcomes are told by a shared symbol and not by their class.
const BRAND: unique symbol = Symbol.for("pgcast.outcome");

/** What a handler returns or throws to end an attempt other than by success or failure. See {@link giveUp} and {@link snooze}. */
export type Outcome = { readonly [BRAND]: true } & (
  | { readonly kind: "giveUp"; readonly reason: string }
  | { readonly kind: "snooze"; readonly delayMs: number }
);

/**
 * Makes the message a dead letter now, as no retry can help.
 *
 * @example
 * if (!user) return giveUp("no such user");
 */
export function giveUp(reason = "The handler gave up."): Outcome {
  return { [BRAND]: true, kind: "giveUp", reason: String(reason) };
}

/**
 * Runs the message again after `delay`, without counting this attempt.
 *
 * @example
 * if (response.status === 429) return snooze("1m");
 */
export function snooze(delay: Duration): Outcome {
  return { [BRAND]: true, kind: "snooze", delayMs: toMilliseconds(delay, "snooze") };
}

export function isOutcome(value: unknown): value is Outcome {
  return typeof value === "object" && value !== null && BRAND in value;
}
