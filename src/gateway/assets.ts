import { createHash } from "node:crypto";
import { readFile } from "node:fs/promises";
import type { Exchange } from "./route.ts";

/** Serves a file that the build put in dist/browser/. It is read on first use, and revalidated by its hash. */
export function asset(name: string, type: string): (exchange: Exchange) => Promise<Response> {
  let loaded: { text: string; etag: string } | undefined;
  return async ({ c, headers }) => {
    if (!loaded) {
      const text = await readFile(new URL(`../../dist/browser/${name}`, import.meta.url), "utf8");
      loaded = { text, etag: `"${createHash("sha256").update(text).digest("base64url").slice(0, 20)}"` };
    }
    const all = {
      ...headers,
      "content-type": `${type}; charset=utf-8`,
      "cache-control": "no-cache",
      etag: loaded.etag,
    };
    return c.req.header("if-none-match")?.includes(loaded.etag)
      ? c.body(null, 304, all)
      : c.body(loaded.text, 200, all);
  };
}
