import type { IncomingMessage } from "node:http";
import { Readable } from "node:stream";
import type { ReadableStream } from "node:stream/web";
import type { Context } from "hono";
import { decodeText } from "../model/decode.ts";
import { PgcastError, quote } from "../model/errors.ts";
import { MIB } from "../model/limits.ts";
import { nodeBindings } from "./node.ts";

/** What a body must gain within each timeout, so that a trickle cannot hold a request open. */
const PROGRESS_BYTES = 16 * 1024;
/** A chunk costs a hundred bytes of heap even if it holds one, so this many are joined. */
const LOOSE_CHUNKS = 1000;
const BUDGET_BYTES = 256 * MIB;
/** Room for a byte-order mark and a last line break. */
const SLACK_BYTES = 8;

/** Reads request bodies as text, within a limit for each and a budget for all at once. */
export class Bodies {
  readonly #timeoutMs: number;
  #reading = 0;

  constructor(timeoutMs: number) {
    this.#timeoutMs = timeoutMs;
  }

  async text(c: Context, limit: number): Promise<string> {
    const encoding = c.req.header("content-encoding") ?? "identity";
    if (encoding !== "identity") {
      throw new PgcastError(
        "invalid_encoding",
        `The body is compressed with ${quote(encoding)}. Send it uncompressed.`,
      );
    }
    if (Number(c.req.header("content-length")) > limit + SLACK_BYTES) throw tooLarge(limit);
    const type = c.req.header("content-type") ?? "";
    const incoming = nodeBindings(c)?.incoming;
    const bytes = incoming?.readableEnded
      ? await readAgain(c, incoming, type)
      : await this.#read(incoming ?? webBody(c), limit);
    return typeof bytes === "string"
      ? bytes
      : decodeText(bytes, "The body", /;\s*charset="?([^";\s]+)/i.exec(type)?.[1]);
  }

  #read(source: Readable, limit: number): Promise<Uint8Array> {
    return new Promise((resolve, reject) => {
      const chunks: Uint8Array[] = [];
      let joined = 0;
      let size = 0;
      let milestone = PROGRESS_BYTES;
      const finish = (error?: PgcastError): void => {
        clearTimeout(timer);
        source.off("data", take).off("end", finish).off("close", cut).pause();
        this.#reading -= size;
        if (error) reject(error);
        else resolve(chunks.length === 1 ? (chunks[0] as Uint8Array) : Buffer.concat(chunks));
      };
      const take = (chunk: Uint8Array): void => {
        if (chunks.push(chunk) > joined + LOOSE_CHUNKS) joined = chunks.push(Buffer.concat(chunks.splice(joined)));
        size += chunk.length;
        this.#reading += chunk.length;
        if (size >= milestone) {
          milestone = size + PROGRESS_BYTES;
          timer.refresh();
        }
        if (size > limit + SLACK_BYTES) finish(tooLarge(limit));
        else if (this.#reading > BUDGET_BYTES)
          finish(new PgcastError("unavailable", "Too many uploads at once. Try again shortly."));
      };
      const cut = (): void =>
        finish(
          new PgcastError(
            "timeout",
            "The body stopped or crawled before its end. Send it again, or raise bodyTimeout.",
          ),
        );
      const timer = setTimeout(cut, this.#timeoutMs);
      source
        .on("data", take)
        .on("end", finish)
        .on("close", cut)
        .on("error", () => {});
      if (source.destroyed) cut();
    });
  }
}

function webBody(c: Context): Readable {
  const { body, bodyUsed } = c.req.raw;
  if (!bodyUsed) return body ? Readable.fromWeb(body as ReadableStream) : Readable.from([]);
  return Readable.from([c.req.arrayBuffer().then((buffer) => Buffer.from(buffer))]);
}

/** The body that the application's middleware has read already: Hono's copy, or what an Express parser left. */
async function readAgain(
  c: Context,
  incoming: IncomingMessage & { body?: unknown },
  type: string,
): Promise<Uint8Array | string> {
  const { body } = incoming;
  if (body === undefined) return new Uint8Array(await c.req.arrayBuffer());
  if (body instanceof Uint8Array || (typeof body === "string" && !type.includes("json"))) return body;
  const refuse = (): never => {
    throw new PgcastError("invalid_data", "A body parser has changed this body. Mount the gateway before the parser.");
  };
  if (!type.includes("json")) refuse();
  return JSON.stringify(body, (_key, value: unknown) =>
    typeof value === "number" && Math.abs(value) > Number.MAX_SAFE_INTEGER ? refuse() : value,
  );
}

function tooLarge(limit: number): PgcastError {
  return new PgcastError(
    "too_large",
    `The body is over the limit of ${limit} bytes. Send less at once, or raise maxEventBytes or maxBatchBytes.`,
  );
}
