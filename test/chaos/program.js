// One process under test: a gateway or a worker. It has no handler for errors, so an unhandled one ends it.
import { setTimeout as sleep } from "node:timers/promises";
import { serve } from "../../dist/gateway/index.js";
import { connect } from "../../dist/index.js";

const { role, port, url, listenUrl } = JSON.parse(process.argv[2]);
const PLANNED = new Error("A planned failure.");
const tell = (report) => new Promise((resolve) => process.send(report, resolve));

process.on("disconnect", () => process.exit());
process.on("message", () => {
  globalThis.gc();
  const timers = process.getActiveResourcesInfo().filter((kind) => kind === "Timeout").length;
  const { heapUsed, external } = process.memoryUsage();
  tell({ kind: "usage", heap: heapUsed + external, timers });
});

const bus = await connectOnceUp();
if (role === "gateway") await serve(bus, { port, heartbeat: "1s", presenceGrace: "1s" });
else {
  await bus.work("plain", handle, { concurrency: 4 });
  await bus.work("transactional", handleInTransaction, { concurrency: 3, transactional: true });
}
tell({ kind: "ready" });

async function connectOnceUp() {
  for (;;) {
    try {
      return await connect({ url, listenUrl, poolSize: 6, onError });
    } catch (error) {
      if (!error.retryable) throw error;
      await sleep(200);
    }
  }
}

function onError(error, { doing }) {
  if (error !== PLANNED) tell({ kind: "error", doing, message: error.message });
}

async function handle({ queue, json, data: [token], attempt, leaseEndsAt }) {
  const startedAt = Date.now();
  await sleep(Math.random() * 20);
  // Reported before the ack, so a kill cannot hide a delivery that counted.
  const heldUntil = Math.min(Date.now(), leaseEndsAt.getTime());
  await tell({ kind: "handled", queue, token, json, startedAt, heldUntil });
  if (attempt === 1 && token.endsWith("7")) throw PLANNED;
}

async function handleInTransaction(message, { tx }) {
  await tx`insert into effects values (${message.data[0]})`;
  await handle(message);
}
