import { encodeData } from "./data.ts";
import { PgcastError, quote } from "./errors.ts";
import type { Limits } from "./limits.ts";
import { invalidOption } from "./options.ts";

/** The data and headers of an event or message, checked and as JSON text. */
export interface Payload {
  data: string;
  headers: string;
  bytes: number;
}

export function encodePayload(data: unknown, headers: unknown, limits: Limits): Payload {
  const payload = { data: encodeData(data, "data", limits.maxDepth), headers: encodeHeaders(headers), bytes: 0 };
  payload.bytes = Buffer.byteLength(payload.data) + (payload.headers === "{}" ? 0 : Buffer.byteLength(payload.headers));
  if (payload.bytes <= limits.maxEventBytes) return payload;
  throw new PgcastError(
    "too_large",
    `The data is ${payload.bytes} bytes, over the limit of ${limits.maxEventBytes}. Store it elsewhere and pass a reference, or raise maxEventBytes.`,
  );
}

/** Encodes each item of a batch within the batch limits. An error says which item it is about. */
export function encodeBatch<Item, Encoded extends Payload>(
  items: readonly Item[],
  limits: Limits,
  encode: (item: Item) => Encoded,
): Encoded[] {
  if (!Array.isArray(items)) throw invalidOption("A batch", items, "an array");
  checkBatchLength(items.length, limits);
  let bytes = 0;
  return Array.from(items, (item: Item, index) => {
    const encoded = inItem(index, () => encode(item));
    bytes += encoded.bytes;
    if (bytes <= limits.maxBatchBytes) return encoded;
    throw new PgcastError(
      "too_large",
      `The batch is over ${limits.maxBatchBytes} bytes. Split it, or raise maxBatchBytes.`,
    );
  });
}

export function checkBatchLength(length: number, limits: Limits): void {
  if (length <= limits.maxBatchEvents) return;
  throw new PgcastError(
    "too_large",
    `The batch has more than ${limits.maxBatchEvents} items. Split it, or raise maxBatchEvents.`,
  );
}

/** Runs `work` for the item at `index` of a batch, and names the item in what it throws or rejects with. */
export function inItem<T>(index: number, work: () => T): T {
  const rethrow = (error: unknown): never => {
    if (!(error instanceof PgcastError)) throw error;
    throw new PgcastError(error.code, `Item ${index + 1} of the batch: ${error.message}`);
  };
  try {
    const result = work();
    return result instanceof Promise ? (result.catch(rethrow) as T) : result;
  } catch (error) {
    return rethrow(error);
  }
}

function encodeHeaders(headers: unknown): string {
  if (headers === undefined || headers === null) return "{}";
  if (typeof headers !== "object" || Symbol.iterator in headers) {
    throw invalidOption("headers", headers, "a plain object of strings");
  }
  for (const [name, value] of Object.entries(headers)) {
    if (typeof value !== "string") throw invalidOption(`The header ${quote(name)}`, value, "a string");
  }
  return encodeData(headers, "headers", 1);
}

/** The key of an item in a batch that was given one key for all. */
export function keyOfItem(key: string | undefined, index: number): string | undefined {
  return key === undefined || index === 0 ? key : `${key}#${index}`;
}
