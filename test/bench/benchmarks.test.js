import { execFile } from "node:child_process";
import { readFile, rm } from "node:fs/promises";
import { promisify } from "node:util";
import { beforeAll, expect, test } from "vitest";
import { loadBenchmarks } from "../../bench/harness/catalog.js";
import { findNchan, installPeers } from "../../bench/harness/peers.js";

const run = promisify(execFile);
const bench = (...args) => run(process.execPath, ["bench/run.js", ...args]);
const benchmarks = (await loadBenchmarks()).filter(({ unavailable }) => !unavailable?.());

// The other variants of these differ only in numbers and Postgres settings.
const someVariants = { dequeue: ["default-1", "default-16"], crash: ["default"] };

beforeAll(installPeers, 300_000);

test.for(benchmarks)(
  "$name measures every contender and judges its targets",
  { timeout: 180_000 },
  async (benchmark) => {
    const variants = someVariants[benchmark.name] ?? Object.keys(benchmark.variants);
    const contenders = Object.keys(benchmark.contenders).filter((name) => name !== "nchan" || findNchan());
    const { stdout } = await bench(benchmark.name, "--tiny", "--json", "--variant", variants.join(","));
    const [{ rows, ratios, fingerprint }] = JSON.parse(stdout);

    expect(rows.map(({ variant, contender }) => [variant, contender])).toEqual(
      variants.flatMap((variant) => contenders.map((contender) => [variant, contender])),
    );
    const means = rows.flatMap(({ metrics }) => Object.values(metrics).map(({ mean }) => mean));
    expect(means.filter((mean) => !Number.isFinite(mean))).toEqual([]);
    const judged = benchmark.targets.filter(
      ({ variant = "", beside }) => variants.includes(variant) && (beside !== "nchan" || findNchan()),
    );
    expect(ratios.map(({ label }) => label)).toEqual(judged.map(({ label }) => label));
    expect(fingerprint.postgres).toMatch(/^\d+/);
  },
);

test("--only runs one contender, and --profile leaves a CPU profile of it", async () => {
  const { stdout, stderr } = await bench("publish", "--tiny", "--only", "pgcast", "--samples", "2", "--profile");
  expect(stdout).toMatch(/pgcast +[\d,.]+ ± [\d,.]+/);
  expect(stdout).not.toContain("inserts");
  const [path] = stderr.match(/\S+\.cpuprofile/);
  const profile = JSON.parse(await readFile(path, "utf8"));
  await rm(path);
  expect(profile.nodes.some(({ callFrame }) => callFrame.url.includes("/dist/"))).toBe(true);
});

test.for([
  [["fanuot"], '"fanuot" is not a benchmark here. Choose from fanout,'],
  [["work", "--only", "nchan"], '"nchan" is not a contender here'],
  [["dequeue", "--variant", "default-3"], '"default-3" is not a variant here'],
  [["--samples", "0"], "Use a whole number above 0"],
  [["--save", "--tiny"], "cannot be used with"],
])("the wrong call %j is refused", async ([args, reason]) => {
  await expect(bench(...args)).rejects.toMatchObject({ code: 2, stderr: expect.stringContaining(reason) });
});

test("the k6 scripts type-check", async () => {
  const checked = await run("npx", ["tsc", "-p", "bench/k6"]).catch((failure) => failure);
  expect(checked).toEqual({ stdout: "", stderr: expect.any(String) });
});
