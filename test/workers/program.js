// A worker process for the tests to kill and freeze. It prints a line as each handler starts, and for each error.
import { writeSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { connect } from "../../dist/index.js";

const { url, ...options } = JSON.parse(process.argv[2]);
const say = (line) => writeSync(1, `${JSON.stringify({ ...line, at: Number(process.hrtime.bigint() / 1000n) })}\n`);
const bus = await connect({
  url,
  pollInterval: "50ms",
  onError: (error) => say({ error: error.code ?? error.message }),
});

await bus.work(
  "jobs",
  async ({ id, data, attempt }, { tx }) => {
    say({ began: id, data, attempt });
    if (tx) await tx`insert into effects values (${id})`;
    if (data === "poison") process.kill(process.pid, "SIGKILL");
    if (String(data).startsWith("freeze")) process.kill(process.pid, "SIGSTOP");
    if (data === "freeze and fail") throw new Error("too late");
    if (typeof data === "number") await sleep(5);
    say({ ended: id });
  },
  options,
);
