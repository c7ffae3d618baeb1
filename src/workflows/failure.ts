import { messageOf, PgcastError, quote } from "../model/errors.ts";
import { storableText } from "../model/options.ts";

/** What is stored of an error. */
export interface Failure {
  /** The error's `name`, such as "TypeError". */
  name: string;
  /** The error's `message`, cut to 4,000 characters. */
  message: string;
  /** The error's `code`, if that was a string. */
  code?: string;
  /** On a run: the step that it failed at. */
  step?: string;
}

/**
 * What a step that has failed for good rejects with, on the first run as on a replay. Its code is `step_failed`.
 *
 * @example
 * if (error instanceof StepError && error.cause.code === "card_declined") await run.step("release", release);
 */
export class StepError extends PgcastError {
  override readonly name = "StepError";
  /** The step's name. */
  readonly step: string;
  /** What is stored of the error of its last attempt. */
  declare readonly cause: Failure;

  /** @internal */
  constructor(step: string, cause: Failure) {
    super("step_failed", `The step ${quote(step)} failed: ${cause.message}`, { cause });
    this.step = step;
  }
}

export function toFailure(error: unknown): Failure {
  const { name = "Error", code } = (error instanceof Error ? error : {}) as { name?: unknown; code?: unknown };
  return {
    name: storableText(String(name)),
    message: storableText(messageOf(error)),
    code: typeof code === "string" ? storableText(code) : undefined,
  };
}
