import { parseJson, splitJson } from "./json-text.ts";
import type { Limits } from "./limits.ts";
import { checkBatchLength } from "./payload.ts";

/**
 * The text of each value in `text`: one JSON value on any number of lines, or NDJSON with one value a line.
 * With `spread`, a text that is one array stands for its items.
 */
export function splitValues(text: string, what: string, limits: Limits, spread: boolean): string[] {
  const values: string[] = [];
  for (const value of candidates(text.trim(), what, spread)) {
    values.push(value);
    checkBatchLength(values.length, limits);
  }
  return values;
}

function* candidates(text: string, what: string, spread: boolean): Generator<string> {
  const firstBreak = text.search(/[\r\n]/);
  if (firstBreak < 0 || !isJson(text.slice(0, firstBreak))) {
    parseJson(text, what);
    yield* spread && text.startsWith("[") ? splitJson(text) : [text];
    return;
  }
  let number = 0;
  for (const [, line = ""] of text.matchAll(/([^\r\n]*)(?:\r\n?|\n|$)/g)) {
    number++;
    // Files joined with `cat` keep a byte-order mark at the start of each, which trim removes too.
    const value = line.trim();
    if (value === "") continue;
    parseJson(value, `Line ${number} of ${what.toLowerCase()}`);
    yield value;
  }
}

function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}
