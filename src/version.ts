import { readFileSync } from "node:fs";

/** Read when asked for, so that importing pgcast touches no file. */
export function packageVersion(): string {
  return JSON.parse(readFileSync(new URL("../package.json", import.meta.url), "utf8")).version;
}
