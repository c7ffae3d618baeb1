import { checkInteger, checkOptions } from "./options.ts";

/** The bounds on what is published or sent. Raising one raises the memory that a single caller can claim. */
export interface Limits {
  /** The size of one event or message, data and headers together, in bytes. Default 1 MiB. */
  maxEventBytes: number;
  /** The size of one batch, in bytes. Default 16 MiB. */
  maxBatchBytes: number;
  /** How many events or messages one batch holds. Default 10,000. */
  maxBatchEvents: number;
  /** How deep arrays and objects nest in data. Default 256. */
  maxDepth: number;
}

export const MIB = 1024 * 1024;

export const DEFAULT_LIMITS: Readonly<Limits> = {
  maxEventBytes: MIB,
  maxBatchBytes: 16 * MIB,
  maxBatchEvents: 10_000,
  maxDepth: 256,
};

/** Past these, a batch outgrows a JavaScript string or Postgres's parser runs out of stack. */
const CEILINGS: Readonly<Limits> = {
  maxEventBytes: 128 * MIB,
  maxBatchBytes: 128 * MIB,
  maxBatchEvents: 1_000_000,
  maxDepth: 2000,
};

export function resolveLimits(given: Partial<Limits> = {}): Limits {
  const names = Object.keys(DEFAULT_LIMITS) as (keyof Limits)[];
  checkOptions(given, names, "limits");
  const limits = { ...DEFAULT_LIMITS };
  for (const name of names) limits[name] = checkInteger(given[name] ?? limits[name], name, 1, CEILINGS[name]);
  return limits;
}
