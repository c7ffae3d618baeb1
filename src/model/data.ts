import { messageOf, PgcastError } from "./errors.ts";
import { checkJson, checkStorable } from "./json-text.ts";
import { invalidOption } from "./options.ts";

// A handlers file may load its own copy of pgcast, so raw JSON is told by a shared symbol and not by its class.
const TEXT: unique symbol = Symbol.for("pgcast.json");

/** JSON text that is stored as written. Made by {@link rawJson}. */
export class RawJson {
  /** Under a symbol, so that no plain object has this type, and `JSON.stringify` writes nothing that passes for data. */
  readonly [TEXT]: string;

  /** @internal */
  constructor(text: string) {
    this[TEXT] = text;
  }

  /** The text, as it was given. */
  get text(): string {
    return this[TEXT];
  }
}

export function isRawJson(value: unknown): value is RawJson {
  return typeof value === "object" && value !== null && TEXT in value;
}

/**
 * Marks text as JSON already, to publish or send it with every digit and key as written. It stands for a whole
 * value, and is refused inside another.
 *
 * @example
 * await bus.publish("ledger.copied", rawJson(event.json));
 */
export function rawJson(text: string): RawJson {
  if (typeof text !== "string") throw invalidOption("The argument of rawJson", text, "a string");
  return new RawJson(text);
}

/** Turns a value into one line of storable JSON text. `what` names it in errors. */
export function encodeData(value: unknown, what: string, maxDepth: number): string {
  if (isRawJson(value)) return checkJson(value.text, what, maxDepth);
  const text = stringifyQuickly(value) ?? stringifyCarefully(value, what);
  checkStorable(text, what, maxDepth);
  return text;
}

/** `JSON.stringify` hides what it cannot write as `null` or `{}`, so only text without either is surely whole. */
function stringifyQuickly(value: unknown): string | undefined {
  try {
    const text = JSON.stringify(value);
    return text.includes("null") || text.includes("{}") ? undefined : text;
  } catch {
    return undefined;
  }
}

function stringifyCarefully(value: unknown, what: string): string {
  let marker: string | undefined;
  let text: string | undefined;
  try {
    text = JSON.stringify(value, (key, item: unknown) => {
      const lost = lostInJson(item);
      if (lost) throw new Error(`${key ? `${JSON.stringify(key)} is` : "it is"} ${lost}`);
      if (typeof item !== "bigint") return item;
      marker ??= crypto.randomUUID();
      return `${marker}${item}`;
    });
    if (text === undefined) throw new Error(`it is ${typeof value === "function" ? "a function" : String(value)}`);
  } catch (error) {
    const cause = messageOf(error).split("\n")[0];
    throw new PgcastError(
      "invalid_data",
      `${what} cannot be written as JSON: ${cause}. Use objects, arrays, strings, finite numbers, booleans and null.`,
    );
  }
  return marker ? text.replace(new RegExp(`"${marker}(-?\\d+)"`, "g"), "$1") : text;
}

function lostInJson(item: unknown): string | undefined {
  if (typeof item === "number") return Number.isFinite(item) ? undefined : String(item);
  if (isRawJson(item)) return "a rawJson, which can stand only for the whole value";
  const opaque = item instanceof Map || item instanceof Set || item instanceof Promise || item instanceof ArrayBuffer;
  return opaque ? `a ${item.constructor.name}` : undefined;
}
