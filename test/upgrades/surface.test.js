import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { freshBus } from "../support/gateway.js";
import { declarationsOf } from "./declarations.js";
import { ENTRY_POINTS, publicSurface } from "./surface.js";

test("the public surface is the one on record", async () => {
  const { bus } = await freshBus();
  const recorded = readFileSync(new URL("surface.txt", import.meta.url), "utf8")
    .trim()
    .split(/\r?\n/);
  const current = await publicSurface(bus);
  const missingFrom = (lines) => (line) => !lines.includes(line);
  expect(recorded.filter(missingFrom(current)), "Removed or changed, which breaks programs").toEqual([]);
  expect(current.filter(missingFrom(recorded)), "New: if it is for good, run npm run record surface").toEqual([]);
});

test.each(ENTRY_POINTS)("each name that %s exports has a doc comment", (_, types) => {
  const exported = declarationsOf(types).filter((each) => each.exported);
  const documented = exported.filter((each) => each.documented).map(({ name }) => name);
  expect(exported.length).toBeGreaterThan(0);
  expect(exported.map(({ name }) => name).filter((name) => !documented.includes(name))).toEqual([]);
});
