import { readdir } from "node:fs/promises";

/**
 * What a file in bench/benchmarks/ exports by default. The file's name is the benchmark's name.
 *
 * @typedef {object} Benchmark
 * @property {string} title
 * @property {string} method What is done and what is timed, for the docs.
 * @property {number} order Its place in a run and in the docs.
 * @property {{ full: object, tiny: object, warmUp?: object }} sizes `tiny` and `warmUp` override parts of `full`.
 *   With `warmUp`, each contender first takes one sample of that size, which is thrown away.
 * @property {Record<string, string>} metrics The heading, with its unit, of each number that a sample returns.
 * @property {Record<string, Contender>} contenders
 * @property {Record<string, { settings?: object }>} [variants] Each is measured apart. `settings` go to Postgres,
 *   and the rest is added to the size.
 * @property {import("./ratios.js").Target[]} [targets]
 * @property {boolean} [long] Runs only by name or with `all`, takes one sample, and runs its contenders side by side.
 * @property {() => string | false} [unavailable] Why it cannot run on this machine, if so.
 *
 * @callback Contender Sets up once, and returns the function that takes one sample.
 * @param {import("./trial.js").Trial} trial
 * @returns {Promise<(size: object) => Promise<Record<string, number>>>}
 */

/** Every benchmark, in order. */
export async function loadBenchmarks() {
  const folder = new URL("../benchmarks/", import.meta.url);
  const files = (await readdir(folder)).filter((file) => file.endsWith(".js"));
  const benchmarks = await Promise.all(
    files.map(async (file) => ({
      name: file.slice(0, -".js".length),
      variants: { "": {} },
      targets: [],
      ...(await import(new URL(file, folder))).default,
    })),
  );
  return benchmarks.sort((a, b) => a.order - b.order);
}

/** The benchmarks that a command line asks for, cut down to the contenders and variants that it names. */
export function select(benchmarks, names, { only, variant }) {
  refuseUnknown("benchmark", names, [...benchmarks.map(({ name }) => name), "all"]);
  const named = benchmarks.filter(({ name, long }) =>
    names.length === 0 ? !long : names.includes(name) || names.includes("all"),
  );
  refuseUnknown(
    "contender",
    only,
    named.flatMap(({ contenders }) => Object.keys(contenders)),
  );
  refuseUnknown(
    "variant",
    variant,
    named.flatMap(({ variants }) => Object.keys(variants)),
  );
  return named
    .map((each) => ({ ...each, contenders: pick(each.contenders, only), variants: pick(each.variants, variant) }))
    .filter(({ contenders, variants }) => Object.keys(contenders).length > 0 && Object.keys(variants).length > 0);
}

function pick(object, keys) {
  return Object.fromEntries(Object.entries(object).filter(([key]) => !keys || keys.includes(key)));
}

function refuseUnknown(kind, asked, known) {
  const unknown = asked?.find((name) => !known.includes(name));
  if (unknown === undefined) return;
  const choices = [...new Set(known)].filter(Boolean).join(", ");
  throw new Error(`"${unknown}" is not a ${kind} here. ${choices ? `Choose from ${choices}.` : "There are none."}`);
}
