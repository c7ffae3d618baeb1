// Containment as `jsonb @> jsonb` defines it, for events that are filtered in memory.
import { encodeData } from "./data.ts";
import { PgcastError } from "./errors.ts";
import { endOfString } from "./json-text.ts";

const MAX_WHERE_BYTES = 8192;
const MAX_WHERE_DEPTH = 32;
/** Each value of a filter may be compared with each value of an event. */
const MAX_WHERE_VALUES = 100;

/** A parsed value whose strings start with "s" and whose numbers are strings that start with "n". */
export type Exact = string | boolean | null | Exact[] | { [key: string]: Exact };

/** Checks a `where` filter and returns its JSON text. */
export function encodeWhere(where: unknown): string {
  const text = encodeData(where, "where", MAX_WHERE_DEPTH);
  if (text.length <= MAX_WHERE_BYTES && countValues(JSON.parse(text)) <= MAX_WHERE_VALUES) return text;
  throw new PgcastError(
    "too_large",
    `where has more than ${MAX_WHERE_BYTES} characters or ${MAX_WHERE_VALUES} values. Filter on fewer fields.`,
  );
}

function countValues(value: Exact): number {
  return isContainer(value) ? Object.values(value).reduce((sum: number, item) => sum + countValues(item), 1) : 1;
}

/** Parses valid JSON so that two numbers are equal only when their values are, however many digits they have. */
export function parseExactly(text: string): Exact {
  const token = /"|(-?)(\d+)(?:\.(\d+))?(?:[eE]([+-]?\d+))?/g;
  let tagged = "";
  let copied = 0;
  for (let match = token.exec(text); match; match = token.exec(text)) {
    tagged += text.slice(copied, match.index);
    if (match[0] === '"') {
      token.lastIndex = endOfString(text, match.index) + 1;
      tagged += `"s${text.slice(match.index + 1, token.lastIndex)}`;
    } else {
      tagged += `"n${canonicalNumber(match)}"`;
    }
    copied = token.lastIndex;
  }
  return JSON.parse(tagged + text.slice(copied));
}

/** Whether `data` contains `filter`. */
export function contains(data: Exact, filter: Exact): boolean {
  // At the top level only, an array also contains each of its scalars.
  return Array.isArray(data) && !isContainer(filter) ? data.includes(filter) : containsNested(data, filter);
}

function containsNested(data: Exact | undefined, filter: Exact): boolean {
  if (!isContainer(filter) || !isContainer(data)) return data === filter;
  if (Array.isArray(filter)) {
    return Array.isArray(data) && filter.every((wanted) => data.some((item) => containsNested(item, wanted)));
  }
  return !Array.isArray(data) && Object.entries(filter).every(([key, wanted]) => containsNested(data[key], wanted));
}

function isContainer(value: Exact | undefined): value is Exact[] | { [key: string]: Exact } {
  return typeof value === "object" && value !== null;
}

function canonicalNumber([, sign, whole, fraction = "", exponent = "0"]: RegExpExecArray): string {
  const digits = `${whole}${fraction}`.replace(/^0+/, "");
  let end = digits.length;
  while (digits[end - 1] === "0") end--;
  return end === 0 ? "0" : `${sign}${digits.slice(0, end)}e${Number(exponent) - fraction.length + digits.length - end}`;
}
