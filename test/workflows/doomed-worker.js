// Works on "checkout" until it kills itself. Each call of a step logs a token of its own, and returns it.
import { randomUUID } from "node:crypto";
import { appendFileSync } from "node:fs";
import { connect } from "../../dist/index.js";

const { url, log, lease, callsToLive, delayMs } = JSON.parse(process.argv[2]);
const bus = await connect({ url, poolSize: 5 });
let calls = 0;

function call(key, value) {
  const token = randomUUID();
  appendFileSync(log, `${JSON.stringify([key, token])}\n`);
  if (++calls === callsToLive) {
    const die = () => process.kill(process.pid, "SIGKILL");
    if (delayMs === 0) die();
    setTimeout(die, delayMs);
  }
  return { token, value };
}

const tax = bus.workflow("tax", async (n, run) => (await run.step("rate", ({ key }) => call(key, n * 100))).value);

const checkout = bus.workflow("checkout", async (n, run) => {
  const base = await run.step("base", ({ key }) => call(key, n));
  const [parts, taxed] = await Promise.all([
    run.map("part", [1, 2, 3], (part, { key }) => call(key, part * base.value), { concurrency: 2 }),
    n % 4 === 0 ? run.child("tax", tax, n) : n * 100,
  ]);
  const charge = async ({ key, tx }) => {
    await tx`insert into charges values (${n})`;
    await bus.publish("paid", { n }, { tx });
    return call(key, null);
  };
  await run.step("charge", charge, { transactional: true });
  if (n % 4 === 1) await run.sleep("settle", "5ms");
  if (n % 4 === 2) await run.waitFor("paid", { where: { n } });
  return parts.reduce((sum, { value }) => sum + value, taxed);
});

await Promise.all([checkout, tax].map((workflow) => workflow.work({ concurrency: 8, lease })));
