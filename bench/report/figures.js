import { existsSync } from "node:fs";
import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { fillMarkers, sections } from "./markdown.js";
import { ratioChart } from "./ratio-chart.js";
import { sizeChart } from "./size-chart.js";

const PROJECT = fileURLToPath(new URL("../..", import.meta.url));
const RESULTS = "bench/results.json";

async function readResults(root) {
  const path = join(root, RESULTS);
  return existsSync(path) ? JSON.parse(await readFile(path, "utf8")) : [];
}

/** Makes `result` its benchmark's one entry in bench/results.json, and redraws the docs. */
export async function saveResult(result, root = PROJECT) {
  const others = (await readResults(root)).filter(({ name }) => name !== result.name);
  const results = [...others, result].sort((a, b) => a.order - b.order);
  const rounded = (_, value) =>
    typeof value === "number" && !Number.isInteger(value) ? Number(value.toPrecision(6)) : value;
  await writeFile(join(root, RESULTS), `${JSON.stringify(results, rounded, 2)}\n`);
  await renderFigures(root);
}

/** Writes the charts, and the tables between the markers of the docs, from bench/results.json. */
export async function renderFigures(root = PROJECT) {
  const results = await readResults(root);
  if (results.length === 0) throw new Error(`${RESULTS} holds no results. Run a benchmark with --save first.`);

  await writeFile(join(root, "docs/performance-ratios.svg"), ratioChart(results.flatMap(({ ratios }) => ratios)));
  for (const { name, rows } of results) {
    if (rows.some(({ series }) => series)) await writeFile(join(root, `docs/performance-${name}.svg`), sizeChart(rows));
  }
  const texts = sections(results);
  for (const page of ["docs/performance.md", "README.md"].map((path) => join(root, path)).filter(existsSync)) {
    await writeFile(page, fillMarkers(await readFile(page, "utf8"), texts));
  }
}
