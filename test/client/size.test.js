import { readFile } from "node:fs/promises";
import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";

test("the browser client is at most 6 KB gzipped, and imports nothing", async () => {
  const bundle = await readFile("dist/browser/client.js");
  expect(gzipSync(bundle).length).toBeLessThanOrEqual(6000);
  // A data: module cannot resolve a package or a file.
  const module = await import(`data:text/javascript;base64,${bundle.toString("base64")}`);
  expect(Object.keys(module).sort()).toEqual(["PgcastError", "createClient"]);
  expect(String(bundle)).not.toMatch(/["']node:/);
});
