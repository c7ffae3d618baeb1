import { interval } from "../db/database.ts";
import { type Duration, toMilliseconds } from "../model/duration.ts";
import { checkInteger, optional } from "../model/options.ts";

/** What happens when a message fails. Set on a queue, or on one message to override its queue. */
export interface RetryOptions {
  /** Deliveries before a message becomes a dead letter. Default 5. */
  maxAttempts?: number;
  /** The wait after the first failure. It doubles with each further one, less up to a quarter at random. Default "5s". */
  backoffMin?: Duration;
  /** The wait stops doubling here. Default "5m". */
  backoffMax?: Duration;
}

export const RETRY_OPTIONS = ["maxAttempts", "backoffMin", "backoffMax"];

export interface RetryColumns {
  max_attempts?: number;
  backoff_min?: string;
  backoff_max?: string;
}

export function retryColumns(options: RetryOptions): RetryColumns {
  return {
    max_attempts: optional(options.maxAttempts, "maxAttempts", (value, name) => checkInteger(value, name, 1)),
    backoff_min: interval(optional(options.backoffMin, "backoffMin", toMilliseconds)),
    backoff_max: interval(optional(options.backoffMax, "backoffMax", toMilliseconds)),
  };
}
