import { isOutcome } from "../../bus/worker/outcome.ts";
import type { Limits } from "../../model/limits.ts";
import { encodeValue } from "../values.ts";

/** What a workflow's function returned or threw. */
export type Ending = { value: unknown } | { error: unknown };

/** The run's output as JSON text, or the error that it fails with. */
export function conclude(ending: Ending, limits: Limits): { output: string | undefined } | { error: unknown } {
  const given = "error" in ending ? ending.error : ending.value;
  if (isOutcome(given)) {
    return { error: new Error(given.kind === "giveUp" ? given.reason : "snooze() belongs in a step. Use run.sleep.") };
  }
  if ("error" in ending) return ending;
  try {
    return { output: given === undefined ? undefined : encodeValue(given, "The result of the workflow", limits) };
  } catch (error) {
    return { error };
  }
}
