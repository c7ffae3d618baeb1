import { readdirSync, readFileSync } from "node:fs";

const inFolder = (folder) => readdirSync(folder).map((name) => `${folder}/${name}`);

/** The paths of the manual's pages. */
export const PAGES = ["README.md", "CONTRIBUTING.md", ...inFolder("docs"), ...inFolder("examples")].filter((path) =>
  path.endsWith(".md"),
);

/** A page's fenced blocks in these languages, as `{ page, line, language, code }`. */
export function samplesOf(page, ...languages) {
  const text = readFileSync(page, "utf8");
  return Array.from(text.matchAll(/^( *)```(\w*)\n([\s\S]*?)^\1```$/gm), ({ 2: language, 3: code, index }) => ({
    page,
    line: text.slice(0, index).split("\n").length + 1,
    language,
    code,
  })).filter(({ language }) => languages.length === 0 || languages.includes(language));
}
