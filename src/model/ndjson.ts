// Values are found, counted and measured before any is parsed, since parsed JSON can take thirty times its text.
import { lineAt } from "./decode.ts";
import { PgcastError } from "./errors.ts";
import { checkStorable, checkSyntax, endOfString } from "./json-text.ts";
import { type Limits, MIB } from "./limits.ts";
import { checkBatchLength } from "./payload.ts";

/** Room beside an item's data for its topic, key and audience. */
const ENVELOPE_BYTES = MIB;
/** `\s` takes in the byte-order marks that files joined with `cat` keep. */
const BLANK = /\s*/y;
const SCALAR = /[^\s,\]]*/y;
const REST_OF_LINE = /[^\r\n]*/y;

interface Span {
  start: number;
  end: number;
  /** Its length without the white space between tokens, or 0 if it never closes. */
  size: number;
}

/**
 * The text of each value in `text`, checked: one JSON value, or many that each start a line, as NDJSON and `jq` have them.
 * With `items`, each value is an object that wraps data, and a text that is an array stands for what is in it.
 */
export function splitValues(text: string, what: string, limits: Limits, items: boolean): string[] {
  const first = skip(BLANK, text, 0);
  if (first === text.length) checkSyntax("", what);
  const spans = items && text[first] === "[" ? spansInArray(text, first, what) : spansOnLines(text, first);
  const largest = limits.maxEventBytes + ENVELOPE_BYTES;
  const values: string[] = [];
  for (const { start, end, size } of spans) {
    checkBatchLength(values.length + 1, limits);
    // What never closes fails to parse wherever it is cut.
    const value = text.slice(start, size === 0 ? Math.min(end, start + largest) : end);
    try {
      if (size > largest) throw tooLarge(limits);
      checkStorable(value, "It", limits.maxDepth, items ? 1 : 0);
      checkSyntax(value, "It");
    } catch (error) {
      const { code, message } = error as PgcastError;
      const alone = values.length === 0 && !/[\r\n]/.test(text.trim());
      const line = place(text, start, what);
      const where = size > 0 && /[\r\n]/.test(value) ? `The value that starts on ${line.toLowerCase()}` : line;
      throw new PgcastError(code, (alone ? what : where) + message.slice("It".length));
    }
    values.push(value);
  }
  return values;
}

function* spansOnLines(text: string, first: number): Generator<Span> {
  for (let start = first; start < text.length; ) {
    const span = spanAt(text, start);
    const next = skip(BLANK, text, span.end);
    // `curl -d @file` drops line breaks, which leaves objects back to back.
    const apart = /[\r\n]/.test(text.slice(span.end, next)) || (text[start] === "{" && text[next] === "{");
    // What trails a value on its line is taken with it, so that the two are refused together.
    yield apart || next === text.length ? span : { start, end: skip(REST_OF_LINE, text, next), size: 0 };
    start = next;
  }
}

function* spansInArray(text: string, open: number, what: string): Generator<Span> {
  let at = skip(BLANK, text, open + 1);
  for (let more = text[at] !== "]"; more; ) {
    const span = spanAt(text, at);
    yield span;
    at = skip(BLANK, text, span.end);
    more = text[at] === ",";
    if (more) at = skip(BLANK, text, at + 1);
  }
  const closed = text[at] === "]";
  const rest = closed ? skip(BLANK, text, at + 1) : at;
  if (closed && rest === text.length) return;
  const cause = closed ? "more follows the array" : 'an item is followed by neither "," nor "]"';
  throw new PgcastError(
    "invalid_json",
    `${place(text, rest, what)} is not JSON (${cause}). Write one array, or one object a line.`,
  );
}

/** Where the value at `start` ends, if it is JSON. */
function spanAt(text: string, start: number): Span {
  if (!/["[{]/.test(text.charAt(start))) {
    const end = skip(SCALAR, text, start);
    return { start, end, size: end - start };
  }
  let depth = 0;
  let blanks = 0;
  for (let at = start; at < text.length; at++) {
    const char = text[at] as string;
    if (char === '"') at = endOfString(text, at);
    else if (char === "[" || char === "{") depth++;
    else if (char === "]" || char === "}") depth--;
    else if (char <= " ") blanks++;
    if (depth === 0 && at < text.length) return { start, end: at + 1, size: at + 1 - start - blanks };
  }
  return { start, end: text.length, size: 0 };
}

function skip(sticky: RegExp, text: string, from: number): number {
  sticky.lastIndex = from;
  sticky.test(text);
  return sticky.lastIndex;
}

function place(text: string, offset: number, what: string): string {
  return `Line ${lineAt(text, offset)} of ${what.toLowerCase()}`;
}

function tooLarge({ maxEventBytes }: Limits): PgcastError {
  return new PgcastError(
    "too_large",
    `It holds a value over the limit of ${maxEventBytes} bytes. Store it elsewhere and pass a reference, or raise maxEventBytes.`,
  );
}
