import { Cron } from "croner";
import { messageOf, PgcastError, quote } from "../model/errors.ts";
import { checkLabel, invalidOption } from "../model/options.ts";

export const MISSED_POLICIES = ["once", "skip", "all"] as const;

/** What becomes of the ticks that came due while no process ran, or while the schedule could not fire. */
export type Missed = (typeof MISSED_POLICIES)[number];

/** A tick this late still counts as on time. */
const GRACE_MS = 60_000;
const ROUND = 100;

/** Gives the first tick after a time, or null if there is none. */
export type Ticker = (after: Date) => Date | null;

export function cronTicker(line: unknown, timezone: unknown): Ticker {
  const zone = checkLabel(timezone, "timezone");
  try {
    new Intl.DateTimeFormat("en", { timeZone: zone });
  } catch {
    throw invalidOption("timezone", zone, 'an IANA time zone, like "Europe/Berlin" or "UTC"');
  }
  try {
    // The parser would take text with a colon for a date.
    if (typeof line !== "string" || line.includes(":"))
      throw new Error("it must be five fields, or six with seconds first");
    const cron = new Cron(line.trim(), { timezone: zone });
    return (after) => cron.nextRun(after);
  } catch (error) {
    const fault = messageOf(error)
      .replace(/^\w+: /, "")
      .replace(/\.$/, "")
      .slice(0, 200);
    throw new PgcastError(
      "invalid_option",
      `${quote(line)} is not a cron line: ${fault}. Write minute, hour, day, month and weekday, like "30 2 * * *".`,
    );
  }
}

/** The ticks to fire at `now` for a schedule that has been due since `due`, and the one to wait for after them. */
export function ticksToFire(
  next: Ticker,
  missed: Missed,
  due: Date,
  now: Date,
): { ticks: Date[]; following: Date | null } {
  const onTime = new Date(now.getTime() - GRACE_MS);
  if (missed === "once") return { ticks: [due], following: next(now) };
  if (missed === "skip") {
    const tick = due >= onTime ? due : next(onTime);
    return { ticks: tick && tick <= now ? [tick] : [], following: next(now) };
  }
  const ticks: Date[] = [];
  let following: Date | null = due;
  for (; following && following <= now && ticks.length < ROUND; following = next(following)) ticks.push(following);
  return { ticks, following };
}
