import { existsSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { PAGES } from "./samples.js";

const prose = (page) => readFileSync(page, "utf8").replace(/^```[\s\S]*?^```$/gm, "");
const anchorsOf = (page) =>
  Array.from(prose(page).matchAll(/^#+ (.*)/gm), ([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\p{L}\d _-]/gu, "")
      .replaceAll(" ", "-"),
  );

test.each(PAGES)("the links and paths in %s lead somewhere", (page) => {
  const links = Array.from(prose(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g));
  const broken = links.filter(([, path, anchor]) => {
    const target = path ? join(dirname(page), path) : page;
    return !existsSync(target) || (anchor && !anchorsOf(target).includes(anchor));
  });
  const paths = prose(page).match(/(?<=`)(?:src|test|migrations|deploy|examples)\/[\w./-]*(?=`)/g) ?? [];
  expect([...broken.map(([link]) => link), ...paths.filter((path) => !existsSync(path))]).toEqual([]);
});

test("the README lists every page", () => {
  expect(PAGES.filter((page) => page.startsWith("docs/") && !prose("README.md").includes(`(${page})`))).toEqual([]);
});
