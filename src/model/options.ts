import { PgcastError, quote } from "./errors.ts";

const MAX_LABEL_BYTES = 512;
const UNSTORABLE = /[\0\p{Cs}]/u;

/** The error for a value that breaks a rule. `rule` completes the sentence "`name` must be …". */
export function invalidOption(name: string, value: unknown, rule: string): PgcastError {
  return new PgcastError("invalid_option", `${name} must be ${rule}, not ${quote(value)}.`);
}

/** Refuses an option that is not known: a misspelt `audience` or `tx` must not pass unnoticed. */
export function checkOptions(options: unknown, known: readonly string[], where: string): void {
  if (typeof options !== "object" || options === null || Array.isArray(options)) {
    throw invalidOption(`The options of ${where}`, options, "an object");
  }
  for (const name of Object.keys(options)) {
    if (known.includes(name)) continue;
    throw new PgcastError("invalid_option", `${where} has no option ${quote(name)}. It takes ${known.join(", ")}.`);
  }
}

export function checkInteger(value: unknown, name: string, min: number, max = 2 ** 31 - 1): number {
  if (typeof value === "number" && Number.isInteger(value) && value >= min && value <= max) return value;
  throw invalidOption(name, value, `a whole number from ${min} to ${max}`);
}

export function checkBoolean(value: unknown, name: string): boolean {
  if (typeof value === "boolean") return value;
  throw invalidOption(name, value, "true or false");
}

/** Checks a short string that is stored and indexed: a key, a group, an audience. */
export function checkLabel(value: unknown, name: string): string {
  const fits = typeof value === "string" && value !== "" && Buffer.byteLength(value) <= MAX_LABEL_BYTES;
  if (fits && !UNSTORABLE.test(value)) return value;
  throw invalidOption(name, value, `a string of 1 to ${MAX_LABEL_BYTES} bytes with no NUL character`);
}

/** Applies `check` to a value that may be left out. */
export function optional<T>(value: unknown, name: string, check: (value: unknown, name: string) => T): T | undefined {
  return value === undefined || value === null ? undefined : check(value, name);
}

/** Cuts free text, such as an error, to a size and alphabet that Postgres stores. */
export function storableText(text: string): string {
  return text.slice(0, 4000).replace(/[\0\p{Cs}]/gu, "\uFFFD");
}

/** Checks the id of a message, run or batch. */
export function checkId(id: unknown, name: string): number {
  return checkInteger(id, name, 1, Number.MAX_SAFE_INTEGER);
}
