import { invalidOption } from "./options.ts";

const ISO_TIME = /^(\d{4}-\d\d-\d\d)(?:[Tt ](\d\d:\d\d(?::\d\d)?)(?:\.(\d{1,9}))?([Zz]|[+ -]\d\d(?::?\d\d)?))?$/;

/**
 * Reads a Date or an ISO time as microseconds since 1970. A time of day needs its zone, as the server's is a guess.
 * A space before the offset is the plus sign that a URL turned into one.
 */
export function parseTime(value: unknown): number | undefined {
  if (value instanceof Date) return Number.isNaN(value.getTime()) ? undefined : value.getTime() * 1000;
  const match = typeof value === "string" ? ISO_TIME.exec(value) : null;
  if (!match) return undefined;
  const [, day, time = "00:00", fraction = "", zone = "Z"] = match;
  const offset = /z/i.test(zone)
    ? "Z"
    : `${zone[0] === "-" ? "-" : "+"}${zone.slice(1, 3)}:${zone.slice(3).slice(-2) || "00"}`;
  const milliseconds = Date.parse(`${day}T${time}${offset}`);
  // Date.parse turns the 30th of February into March.
  if (Number.isNaN(milliseconds) || new Date(`${day}T00:00Z`).toISOString().slice(0, 10) !== day) return undefined;
  return milliseconds * 1000 + Number(fraction.padEnd(6, "0").slice(0, 6));
}

/** Checks a point in time and returns it in ISO form. */
export function checkTime(value: unknown, name: string): string {
  const microseconds = parseTime(value);
  const time = microseconds === undefined ? "" : new Date(microseconds / 1000).toISOString();
  if (/^[1-9]/.test(time)) return time;
  throw invalidOption(name, value, 'a Date or an ISO time with its zone, like "2027-01-31T09:00:00Z"');
}
