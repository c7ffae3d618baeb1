import { messageOf } from "./errors.ts";
import type { Message } from "./message.ts";

/** Where pgcast logs. A pino logger fits, and so does `console`. */
export interface Logger {
  /** Detail, such as each migration applied. */
  debug(fields: object, message: string): void;
  /** A change worth knowing, such as a loop that works again. */
  info(fields: object, message: string): void;
  /** Something that may need a look, such as a resting queue. */
  warn(fields: object, message: string): void;
  /** A failure of a handler or of background work. */
  error(fields: object, message: string): void;
}

/** What pgcast was doing when an error reached `onError`. */
export interface ErrorContext {
  /** A few words, such as "handling", "claiming" or "sequencing". */
  doing: string;
  /** The queue, where the error is about one. */
  queue?: string;
  /** The message, where the error is about one. */
  message?: Message;
}

/** Receives the errors that have no caller to be thrown to. What it throws is ignored. */
export type ErrorHook = (error: unknown, context: ErrorContext) => unknown;

/** Hands background errors and log lines to the application, whose hooks can never harm the loop that called. */
export class Reporter {
  readonly #logger: Logger | undefined;
  readonly #onError: ErrorHook | undefined;

  constructor(logger?: Logger, onError?: ErrorHook) {
    this.#logger = logger;
    this.#onError = onError;
  }

  /** A reporter that calls `onError` in place of this one's hook. */
  withHook(onError: ErrorHook | undefined): Reporter {
    return onError ? new Reporter(this.#logger, onError) : this;
  }

  log(level: keyof Logger, message: string, fields: object = {}): void {
    void ignoreFailure(() => this.#logger?.[level](fields, message));
  }

  error(error: unknown, context: ErrorContext): void {
    const { doing, queue, message } = context;
    this.log("error", `${doing} failed`, { error: messageOf(error), queue, messageId: message?.id });
    void ignoreFailure(() => this.#onError?.(error, context));
  }

  /** Runs one round of a background loop, and reports a run of failures once. Resolves to whether the round worked. */
  guard(context: ErrorContext): (round: () => Promise<unknown>) => Promise<boolean> {
    let failing = false;
    return async (round) => {
      try {
        await round();
        if (failing) this.log("info", `${context.doing} works again`);
        failing = false;
      } catch (error) {
        if (!failing) this.error(error, context);
        failing = true;
      }
      return !failing;
    };
  }
}

async function ignoreFailure(call: () => unknown): Promise<void> {
  try {
    await call();
  } catch {
    // A broken logger or error hook leaves nowhere to report to.
  }
}
