import { PgcastError, quote } from "./errors.ts";

/**
 * Decodes a request body or file. A byte-order mark wins over the declared `charset`; with neither, the text is UTF-8,
 * or UTF-16 where its zero bytes say so. Bytes that do not fit are refused, never replaced.
 */
export function decodeText(bytes: Uint8Array, what: string, charset?: string): string {
  const encoding = markedEncoding(bytes) ?? declaredEncoding(bytes, charset);
  try {
    const decoder = new TextDecoder(encoding, { fatal: true });
    // Only as a stream does Node 20 decode windows-1252 as itself and not as Latin-1, which lacks € and curly quotes.
    return encoding === "utf-8" ? decoder.decode(bytes) : decoder.decode(bytes, { stream: true }) + decoder.decode();
  } catch (error) {
    const cause =
      error instanceof RangeError
        ? `declares the unknown charset ${quote(encoding)}`
        : `is not valid ${encoding} on line ${faultyLine(bytes, encoding)}`;
    throw new PgcastError(
      "invalid_encoding",
      `${what} ${cause}. Save it as UTF-8, or declare its charset (in Content-Type, or with --charset).`,
    );
  }
}

function faultyLine(bytes: Uint8Array, encoding: string): number {
  const text = new TextDecoder(encoding).decode(bytes);
  return lineAt(text, text.indexOf("\uFFFD"));
}

/** The number, from 1, of the line that holds `offset`. */
export function lineAt(text: string, offset: number): number {
  let line = 1;
  for (let at = 0; at < offset; at++) if (text[at] === "\n" || (text[at] === "\r" && text[at + 1] !== "\n")) line++;
  return line;
}

function markedEncoding([first, second, third]: Uint8Array): string | undefined {
  if (first === 0xef && second === 0xbb && third === 0xbf) return "utf-8";
  if (first === 0xff && second === 0xfe) return "utf-16le";
  if (first === 0xfe && second === 0xff) return "utf-16be";
  return undefined;
}

function declaredEncoding(bytes: Uint8Array, charset: string | undefined): string {
  if (charset !== undefined && charset.toLowerCase() !== "utf-16") return charset.toLowerCase();
  if (bytes.length % 2 === 0 && bytes[0] === 0 && bytes[1] !== 0) return "utf-16be";
  const littleEndian = bytes.length % 2 === 0 && bytes[0] !== 0 && bytes[1] === 0;
  return littleEndian || charset !== undefined ? "utf-16le" : "utf-8";
}
