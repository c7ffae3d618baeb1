import { createReadStream } from "node:fs";
import { Option } from "commander";
import { type RawJson, rawJson } from "../model/data.ts";
import { decodeText } from "../model/decode.ts";
import { messageOf, PgcastError, quote } from "../model/errors.ts";
import type { Limits } from "../model/limits.ts";
import { splitValues } from "../model/ndjson.ts";

export interface InputFlags {
  file?: string;
  text?: boolean;
  charset?: string;
}

export function inputFlags(): Option[] {
  return [
    new Option("--file <path>", "read the data from a file: one JSON value, or NDJSON for many"),
    new Option("--text", "take the data as one string, not as JSON"),
    new Option("--charset <name>", "the encoding of a file or pipe that is not UTF-8 or UTF-16"),
  ];
}

/** The values in the argument, the file or standard input. */
export async function readValues(
  argument: string | undefined,
  flags: InputFlags,
  limits: Limits,
): Promise<(RawJson | string)[]> {
  const given = argument !== undefined && argument !== "-";
  if (given && flags.file !== undefined) {
    throw new PgcastError("invalid_option", "The data is given both as an argument and with --file. Give one of them.");
  }
  const what = given ? "The data" : flags.file ? "The file" : "The input";
  const text = given ? argument : decodeText(await readBytes(flags.file, limits.maxBatchBytes), what, flags.charset);
  return flags.text ? [text] : splitValues(text, what, limits, false).map((value) => rawJson(value));
}

/** One value, or null if neither the argument nor a file gives any. */
export async function readValue(argument: string | undefined, flags: InputFlags, limits: Limits): Promise<unknown> {
  if (argument === undefined && flags.file === undefined) return null;
  const values = await readValues(argument, flags, limits);
  if (values.length === 1) return values[0];
  throw new PgcastError(
    "invalid_data",
    `The data is ${values.length} JSON values. Give one, such as an array of them.`,
  );
}

async function readBytes(file: string | undefined, limit: number): Promise<Buffer> {
  const isPipe = file === undefined || file === "-";
  if (isPipe && process.stdin.isTTY) {
    throw new PgcastError(
      "invalid_option",
      "No data was given. Pass it as an argument, with --file, or through a pipe.",
    );
  }
  const chunks: Buffer[] = [];
  let size = 0;
  try {
    for await (const chunk of isPipe ? process.stdin : createReadStream(file)) {
      chunks.push(chunk);
      size += chunk.length;
      if (size > limit) break;
    }
  } catch (error) {
    throw new PgcastError(
      "invalid_option",
      `Cannot read ${isPipe ? "the input" : quote(file)} (${messageOf(error)}). Check the path.`,
    );
  }
  if (size <= limit) return Buffer.concat(chunks);
  throw new PgcastError("too_large", `The input is over ${limit} bytes. Split it, or raise --max-batch-bytes.`);
}
