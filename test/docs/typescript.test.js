import { spawnSync } from "node:child_process";
import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { PAGES, samplesOf } from "./samples.js";

/** Inside the package, so that `import "pgcast"` resolves through its exports as a consumer's would. */
const FOLDER = "test/docs/.samples";

/** What the later samples of a page take from its earlier ones, where that differs from assumed.d.ts. */
const CARRIED_OVER = {
  "docs/types.md": { bus: 'import("pgcast").Bus<typeof import("./topics.js").topics>' },
};

test("every TypeScript and JavaScript sample type-checks against the built package", () => {
  onTestFinished(() => rmSync(FOLDER, { recursive: true }));
  const samples = PAGES.flatMap((page) => samplesOf(page, "ts", "js"));
  for (const { page, line, code } of samples) {
    const carried = Object.entries(CARRIED_OVER[page] ?? {})
      .filter(([name]) => !new RegExp(`const ${name}\\b`).test(code))
      .map(([name, type]) => `declare const ${name}: ${type};`);
    // A sample that starts with a file name in a comment can be imported by the others of its page.
    const name = /^\/\/ ([\w-]+)\.[jt]s\b/.exec(code)?.[1] ?? `line-${line}`;
    mkdirSync(`${FOLDER}/${page}`, { recursive: true });
    writeFileSync(`${FOLDER}/${page}/${name}.ts`, [code, ...carried].join("\n"));
  }

  const tsc = ["node_modules/typescript/bin/tsc", "--project", "test/docs"];
  const { stdout, status } = spawnSync(process.execPath, tsc, { encoding: "utf8" });
  expect({ stdout, status }).toEqual({ stdout: "", status: 0 });
  expect(samples.length).toBeGreaterThan(PAGES.length);
});
