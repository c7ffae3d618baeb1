// npm run chaos -- [--minutes 5] [--seed N] [--soak] [--fault NAME]...
import { randomInt } from "node:crypto";
import { parseArgs } from "node:util";
import { FAULTS } from "./faults.js";
import { countsOf, runChaos } from "./harness.js";
import { runSoak } from "./soak.js";

const SHOWN_VIOLATIONS = 30;
const NAMES = Object.values(FAULTS).flatMap(Object.keys);
const USAGE = `Usage: npm run chaos -- [options]
  --minutes N    how long to run (default: 5, or 20 with --soak)
  --seed N       repeat the choices of an earlier run (default: a new one)
  --soak         inject no faults, and check that memory, timers, connections and tables level off
  --fault NAME   inject only this; may be repeated. One of: ${NAMES.join(", ")}`;

const { soak, ...options } = readArguments();
console.log(`seed ${options.seed}, ${options.minutes} minutes`);
process.on("SIGINT", () => process.exit(130));
const { history, violations, levels, churned } = await (soak ? runSoak : runChaos)({ ...options, say: console.log });

if (soak) console.table(levels);
console.table({ ...countsOf(history), ...(soak && { "streams opened and dropped": churned }) });
for (const { promise, detail } of violations.slice(0, SHOWN_VIOLATIONS)) console.log(`BROKEN (${promise}): ${detail}`);
if (violations.length > 0) console.log(["The last errors reported:", ...history.errors.slice(-20)].join("\n"));
console.log(`seed ${options.seed}: ${violations.length} violations`);
process.exitCode = violations.length === 0 ? 0 : 1;

function readArguments() {
  try {
    const text = { type: "string" };
    const { values } = parseArgs({
      options: { minutes: text, seed: text, soak: { type: "boolean" }, fault: { ...text, multiple: true } },
    });
    const minutes = Number(values.minutes ?? (values.soak ? 20 : 5));
    if (!(minutes > 0 && Number.isFinite(minutes)))
      throw new Error(`--minutes is "${values.minutes}". Give a number above 0.`);
    const unknown = values.fault?.find((name) => !NAMES.includes(name));
    if (unknown !== undefined) throw new Error(`There is no fault "${unknown}".`);
    return { minutes, seed: values.seed ?? randomInt(1e9), soak: values.soak, only: values.fault };
  } catch (error) {
    console.error(`${error.message}\n${USAGE}`);
    process.exit(2);
  }
}
