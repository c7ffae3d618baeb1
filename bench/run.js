import { Command, InvalidArgumentError, Option } from "commander";
import { loadBenchmarks, select } from "./harness/catalog.js";
import { measure } from "./harness/measure.js";
import { createProgress } from "./harness/progress.js";
import { Scope } from "./harness/scope.js";
import { renderFigures, saveResult } from "./report/figures.js";
import { formatResult, formatSummary } from "./report/terminal.js";

const benchmarks = await loadBenchmarks();
const list = (text) => text.split(",");
const positive = (isValid, rule) => (text) => {
  if (isValid(Number(text)) && Number(text) > 0) return Number(text);
  throw new InvalidArgumentError(`Use ${rule} above 0.`);
};

const program = new Command("npm run bench --")
  .description("Measures pgcast beside its peers, on a fresh Postgres.")
  .argument("[names...]", 'benchmarks to run; none runs all but the long ones, "all" runs those too')
  .option("--tiny", "a size that only shows that the benchmark works")
  .option(
    "--samples <n>",
    "samples for each contender (default: 3, or 1 with --tiny)",
    positive(Number.isInteger, "a whole number"),
  )
  .option("--only <contenders>", "run only these contenders, comma-separated", list)
  .option("--variant <variants>", "run only these variants, comma-separated", list)
  .option("--minutes <n>", "length of the long run (default: 10)", positive(Number.isFinite, "a number"))
  .option("--json", "print the results as JSON")
  .option("--profile", "write V8 CPU profiles of pgcast's processes to bench/profiles/")
  .addOption(
    new Option("--save", "keep the results in bench/results.json and redraw the docs").conflicts([
      "tiny",
      "only",
      "variant",
      "profile",
    ]),
  )
  .option("--render", "redraw the docs from bench/results.json and run nothing")
  .addHelpText(
    "after",
    `\nBenchmarks:\n${benchmarks.map(({ name, title }) => `  ${name.padEnd(15)}${title}`).join("\n")}`,
  )
  .exitOverride(({ exitCode }) => process.exit(exitCode === 0 ? 0 : 2))
  .parse();

const options = program.opts();
let chosen = [];
try {
  if (options.render) await renderFigures();
  else chosen = select(benchmarks, program.args, options);
} catch (error) {
  program.error(`error: ${error.message}`);
}

const progress = createProgress(process.stderr);
const scope = new Scope();
let interrupted = false;
for (const signal of ["SIGINT", "SIGTERM"]) {
  process.once(signal, () => {
    interrupted = true;
    scope.close().finally(() => process.exit(1));
  });
}

const results = [];
for (const benchmark of chosen) {
  const obstacle = benchmark.unavailable?.();
  if (obstacle) {
    progress.say(`${benchmark.name}: left out. ${obstacle}`);
    if (program.args.includes(benchmark.name)) process.exitCode = 1;
    continue;
  }
  try {
    const result = await scope.within((inner) => measure(benchmark, options, inner, progress));
    results.push(result);
    progress.clear();
    if (!options.json) console.log(formatResult(result));
    if (options.save) await saveResult(result);
  } catch (error) {
    if (interrupted) break;
    progress.say(`${benchmark.name} failed: ${error.stack}`);
    process.exitCode = 1;
  }
}

if (options.json) console.log(JSON.stringify(results, null, 2));
else if (results.length > 0) console.log(formatSummary(results));
