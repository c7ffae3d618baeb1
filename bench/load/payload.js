import { createHash } from "node:crypto";

/** Occurs once in each payload and nowhere else on a stream, so counting this byte counts events. */
export const MARK = "~";

/** Returns a maker of numbered payloads that are `bytes` long as JSON, padded with text that does not compress. */
export function payloads(bytes = 100) {
  const noise = MARK + createHash("shake256", { outputLength: bytes }).digest("base64url");
  const frame = JSON.stringify({ n: 0, pad: "" }).length - 1;
  return (n) => ({ n, pad: noise.slice(0, bytes - frame - String(n).length) });
}

/** The numbers of the payloads in a stream's text, whether or not a server has reformatted their JSON. */
export function numbersIn(text) {
  return Array.from(text.matchAll(/"n": ?(\d+)/g), (match) => Number(match[1]));
}
