import { spawnSync } from "node:child_process";
import { mkdtemp, readFile, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { startProcess } from "../harness/child-process.js";
import { startPgcast } from "../servers/start.js";

// `k6 version` also lists the extensions that were built in.
const version = spawnSync("k6", ["version"], { encoding: "utf8" });
const hasSse = version.stdout?.includes("k6/x/sse");

async function pgcast(trial) {
  const { port } = await startPgcast(trial);
  const folder = await mkdtemp(join(tmpdir(), "pgcast-k6-"));
  trial.defer(() => rm(folder, { recursive: true, force: true }));

  return async ({ script, counter, trend, seconds, clients, flags = [] }) => {
    const summary = join(folder, "summary.json");
    const path = fileURLToPath(new URL(`../k6/${script}`, import.meta.url));
    const env = { ...process.env, PGCAST_URL: `http://127.0.0.1:${port}`, SECONDS: seconds, CLIENTS: clients };
    const args = ["run", "--quiet", "--no-usage-report", ...flags, "--summary-export", summary, path];
    const k6 = startProcess(trial, "k6", args, { env });
    if ((await k6.ended) !== 0) throw k6.failure();
    const { metrics } = JSON.parse(await readFile(summary, "utf8"));
    if (metrics.checks.fails > 0) throw new Error(`${metrics.checks.fails} checks of ${script} failed.`);
    return { count: metrics[counter].count, p50: metrics[trend].med, p95: metrics[trend]["p(95)"] };
  };
}

export default {
  title: "The k6 scripts",
  method: `The scripts in \`bench/k6/\` run against a gateway, and fail if they cross one of their thresholds.
    \`streams\` runs only on a k6 that was built with xk6-sse.`,
  order: 200,
  long: true,
  unavailable: () => version.status !== 0 && "k6 is not on PATH.",
  sizes: { full: { seconds: 30, clients: 500 }, tiny: { seconds: 1, clients: 5, flags: ["--no-thresholds"] } },
  variants: {
    publish: { script: "publish.js", counter: "http_reqs", trend: "http_req_duration" },
    ...(hasSse && { streams: { script: "streams.js", counter: "deliveries", trend: "delivery_delay" } }),
  },
  metrics: { count: "events", p50: "p50 ms", p95: "p95 ms" },
  contenders: { pgcast },
};
