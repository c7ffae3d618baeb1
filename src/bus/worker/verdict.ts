import { messageOf, PgcastError } from "../../model/errors.ts";
import type { HandlerResult } from "../../model/telemetry.ts";
import { isOutcome, type Outcome } from "./outcome.ts";

/** How a call ended for one message. Nothing means success. */
export type Verdict = Outcome | Failed | { kind: "committed" | "lost" } | undefined;

export interface Failed {
  kind: "fail";
  reason: string;
  error: unknown;
}

const RESULTS = { committed: "done", fail: "failed", giveUp: "gave_up", snooze: "snoozed", lost: "lost" } as const;

export function resultOf(verdict: Verdict): HandlerResult {
  return verdict ? RESULTS[verdict.kind] : "done";
}

export function failed(error: unknown): Failed {
  return { kind: "fail", reason: messageOf(error), error };
}

/** Reads what a batch handler returned: one outcome for all `count` messages, or an array with a value for each. */
export function verdictsOfBatch(result: unknown, count: number): Verdict[] {
  const each = Array.isArray(result) && result.some((value) => isOutcome(value) || value instanceof Error);
  if (!each) return new Array(count).fill(isOutcome(result) ? result : undefined);
  if (result.length !== count) {
    throw new PgcastError(
      "invalid_option",
      `The handler returned ${result.length} results for ${count} messages. Return one for each, in their order.`,
    );
  }
  return Array.from(result, (value) => (value instanceof Error ? failed(value) : isOutcome(value) ? value : undefined));
}
