import { PgcastError, quote } from "./errors.ts";

/** A length of time: a number with a unit (`"500ms"`, `"30s"`, `"5m"`, `"24h"`, `"7d"`), or milliseconds. */
export type Duration = string | number;

const UNITS = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };
const LONGEST = 36_500 * UNITS.d;

/** The longest delay that `setTimeout` honours; past it, a timer fires at once. */
export const LONGEST_TIMER = 2 ** 31 - 1;

/** Converts a duration to milliseconds. `name` is the option it was given as. */
export function toMilliseconds(duration: unknown, name: string): number {
  const milliseconds = typeof duration === "string" ? parse(duration.trim()) : duration;
  if (typeof milliseconds === "number" && milliseconds >= 0 && milliseconds <= LONGEST) return Math.ceil(milliseconds);
  throw new PgcastError(
    "invalid_duration",
    `${name}: ${quote(duration)} is not a duration. Write a number with a unit, like "500ms", "30s", "5m", "24h" or "7d", up to 100 years.`,
  );
}

/** Converts a duration that cannot be zero, such as a lease. */
export function toPositiveMilliseconds(duration: unknown, name: string): number {
  const milliseconds = toMilliseconds(duration, name);
  if (milliseconds === 0) throw new PgcastError("invalid_duration", `${name} must be longer than 0, like "30s".`);
  return milliseconds;
}

/** Converts a timeout that a timer in this process keeps. */
export function toTimeout(duration: unknown, name: string): number {
  const milliseconds = toPositiveMilliseconds(duration, name);
  if (milliseconds <= LONGEST_TIMER) return milliseconds;
  throw new PgcastError("invalid_duration", `${name} must be at most 24 days, not ${quote(duration)}.`);
}

/** Writes milliseconds in the largest unit that loses nothing. */
export function formatDuration(milliseconds: number): string {
  if (milliseconds === UNITS.d) return "24h";
  const [unit, size] = Object.entries(UNITS).findLast(([, size]) => milliseconds % size === 0) ?? ["ms", 1];
  return milliseconds === 0 ? "0s" : `${milliseconds / size}${unit}`;
}

function parse(text: string): number | undefined {
  if (text === "0") return 0;
  const [, amount, unit] = /^(\d{1,16}(?:\.\d{1,16})?)(ms|s|m|h|d)$/.exec(text) ?? [];
  // Rounding to microseconds first keeps "1.1s" from becoming 1100.0000000000002.
  return unit ? Math.round(Number(amount) * UNITS[unit as keyof typeof UNITS] * 1000) / 1000 : undefined;
}
