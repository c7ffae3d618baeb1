import { copyFile, mkdir, mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { renderFigures, saveResult } from "../../bench/report/figures.js";

async function project() {
  const root = await mkdtemp(join(tmpdir(), "pgcast-figures-"));
  onTestFinished(() => rm(root, { recursive: true }));
  await Promise.all(["bench", "docs"].map((folder) => mkdir(join(root, folder))));
  await copyFile("docs/performance.md", join(root, "docs/performance.md"));
  return { root, read: async (path) => (await readFile(join(root, path), "utf8")).replace(/ +/g, " ") };
}

function result(name, order, rate, series) {
  const metrics = { rate: { mean: rate, deviation: 120 }, memory: { mean: 10.24, deviation: 0.5 } };
  return {
    name,
    order,
    title: `About ${name}`,
    method: "Costs $& and $1.",
    size: {},
    samples: 3,
    metrics: { rate: "deliveries/s", memory: "KiB" },
    rows: [{ variant: "", contender: "pgcast", metrics, series }],
    ratios: [
      { label: `${name} <&>`, beside: "peer", value: rate / 100_000, atLeast: 3, met: rate >= 300_000, headline: true },
    ],
    fingerprint: { date: "2026-01-01", cores: 2, commitMs: 0.5, peers: {} },
  };
}

test("saving keeps one current entry for each benchmark, and redraws the page from all of them", async () => {
  const { root, read } = await project();
  await saveResult(result("connections", 2, 100_000), root);
  await saveResult(result("fanout", 1, 222_222), root);
  await saveResult(result("fanout", 1, 500_000), root);

  expect(JSON.parse(await read("bench/results.json")).map(({ name }) => name)).toEqual(["fanout", "connections"]);
  const page = await read("docs/performance.md");
  expect(page).toContain("| fanout <&> | 5 × | ≥ 3 × | met |\n| connections <&> | 1 × | ≥ 3 × | missed |");
  expect(page).toContain("| pgcast | 500,000 ± 120 | 10.2 ± 0.5 |");
  expect(page).toContain("| 50,000 | 20 | 500 MiB | 500 ms | 10 |");
  expect(page).toContain("Costs $& and $1.");
  expect(page).toContain("A one-row commit took 0.5 ms.");
  expect(page).not.toContain("222,222");

  await renderFigures(root);
  expect(await read("docs/performance.md")).toBe(page);
});

test("only the text between markers changes, in the README too", async () => {
  const { root, read } = await project();
  await writeFile(join(root, "README.md"), "Before\n<!-- bench:headline -->\nstale\n<!-- /bench:headline -->\nAfter\n");
  await saveResult(result("fanout", 1, 500_000), root);
  expect(await read("README.md")).toMatch(
    /^Before\n<!-- bench:headline -->\n(\|.*\n){2}\| fanout <&> \| 5 × \|\n<!-- .* -->\nAfter\n$/,
  );
});

test("the charts show each ratio and series, with labels as text", async () => {
  const { root, read } = await project();
  await saveResult(
    result("soak", 1, 250_000, [
      { seconds: 0, MiB: 0 },
      { seconds: 600, MiB: 20 },
    ]),
    root,
  );
  const ratios = await read("docs/performance-ratios.svg");
  expect(ratios).toContain(">soak &#60;&#38;&#62;</text>");
  expect(ratios).toContain(">2.5 ×</text>");
  const sizes = await read("docs/performance-soak.svg");
  expect(sizes).toContain(">20 MiB</text>");
  expect(sizes).toContain(">10 min</text>");
  expect(ratios + sizes).not.toMatch(/NaN|Infinity|undefined/);
});
