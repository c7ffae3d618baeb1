// JSON is handled as text, so that a number keeps its digits and an object its key order.
import { messageOf, PgcastError, quote } from "./errors.ts";
import { isJson } from "./json-syntax.ts";

/** Postgres's numeric type holds 16,383 digits after the point; one bound serves both sides of it. */
const MAX_DIGITS = 16_000;
/** Up to here `JSON.parse` is the quickest check. Beyond, collecting the value that it builds costs more than the text. */
const SHORT_TEXT = 16_384;
const ESCAPE = /\\(?:ud[89ab]..\\ud[c-f]..|(u0000|ud[89a-f]..)|.)/gi;
const NUMBER = /[\d.]+(?:[eE]([+-]?\d+))?/y;

/** Parses JSON text. `what` names it in the error. */
export function parseJson(text: string, what: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    const cause = text.trim() === "" ? "it is empty" : messageOf(error).replace(/[\s\p{Cc}]+/gu, " ");
    throw new PgcastError("invalid_json", `${what} is not JSON (${cause}). Write a value like {"total":42} or "text".`);
  }
}

/** Refuses what is not JSON, as `parseJson` does. */
export function checkSyntax(text: string, what: string): void {
  if (text.length <= SHORT_TEXT || !isJson(text)) parseJson(text, what);
}

/** Checks JSON text and puts it on one line. In valid JSON a line break can only stand between tokens. */
export function checkJson(text: string, what: string, maxDepth: number, wrappers = 0): string {
  checkStorable(text, what, maxDepth, wrappers);
  checkSyntax(text, what);
  return text.replace(/[\r\n][ \t\r\n]*/g, "").trim();
}

/**
 * Refuses what `jsonb` cannot hold, so that every stored value can be filtered and queried.
 * The outermost `wrappers` levels are not data, and do not count towards the depth.
 */
export function checkStorable(text: string, what: string, maxDepth: number, wrappers = 0): void {
  const character = unstorableCharacter(text);
  if (character) {
    throw new PgcastError(
      "invalid_data",
      `${what} holds ${character}, which Postgres cannot store as JSON. Remove it, or send such text as base64.`,
    );
  }
  let depth = -wrappers;
  for (let at = 0; at < text.length; at++) {
    const char = text[at] as string;
    if (char === '"') at = endOfString(text, at);
    else if (char === "]" || char === "}") depth--;
    else if (char >= "0" && char <= "9") at = endOfNumber(text, at, what);
    else if ((char === "[" || char === "{") && ++depth > maxDepth) {
      throw new PgcastError(
        "too_large",
        `${what} is nested more than ${maxDepth} deep. Flatten it, or raise maxDepth.`,
      );
    }
  }
}

/** The text of each item of a valid JSON array. For an object, keys and values in turn. */
export function* splitJson(text: string): Generator<string> {
  let depth = 0;
  let start = 0;
  for (let at = 0; at < text.length; at++) {
    const char = text[at];
    if (char === '"') at = endOfString(text, at);
    else if (char === "[" || char === "{") {
      if (++depth === 1) start = at + 1;
    } else if (char === "]" || char === "}" ? --depth === 0 : depth === 1 && (char === "," || char === ":")) {
      const part = text.slice(start, at).trim();
      if (part !== "") yield part;
      start = at + 1;
    }
  }
}

/** The text of each member of a valid JSON object. As in `JSON.parse`, the last of a repeated key counts. */
export function memberTexts(object: string): Map<string, string> {
  const members = new Map<string, string>();
  const parts = splitJson(object);
  for (const key of parts) members.set(JSON.parse(key), parts.next().value);
  return members;
}

/** The text of one member of a valid JSON object. */
export function memberText(object: string, key: string): string | undefined {
  return memberTexts(object).get(key);
}

/** The index of the quote that closes the string opened at `start`. */
export function endOfString(text: string, start: number): number {
  for (let end = text.indexOf('"', start + 1); end >= 0; end = text.indexOf('"', end + 1)) {
    let backslashes = 0;
    while (text[end - 1 - backslashes] === "\\") backslashes++;
    if (backslashes % 2 === 0) return end;
  }
  return text.length;
}

function endOfNumber(text: string, start: number, what: string): number {
  NUMBER.lastIndex = start;
  const [number, exponent = "0"] = NUMBER.exec(text) as RegExpExecArray;
  if (number.length + Math.abs(Number(exponent)) <= MAX_DIGITS) return start + number.length - 1;
  throw new PgcastError(
    "invalid_data",
    `${what} holds the number ${quote(number)}, which has over ${MAX_DIGITS} digits written out. Send it as a string.`,
  );
}

function unstorableCharacter(text: string): string | undefined {
  if (/\p{Cs}/u.test(text)) return "half of a surrogate pair";
  if (!text.includes("\\u")) return undefined;
  for (const [found, bad] of text.matchAll(ESCAPE)) {
    if (bad) return bad === "u0000" ? "the NUL character \\u0000" : `half of a surrogate pair (${found})`;
  }
  return undefined;
}
