const runsOf = (length) => async (trial) => {
  const module = new URL("../workflows/pgcast.js", import.meta.url);
  const worker = await trial.fork(module, { runs: "pgcast", callers: trial.size.callers });
  return async (size) => ({ rate: await worker.step({ steps: size.steps, length: size[length] }) });
};

async function inserts(trial) {
  const module = new URL("../publishers/inserts.js", import.meta.url);
  const writer = await trial.fork(module, { runs: "baseline", callers: trial.size.callers });
  return async ({ steps }) => ({ rate: await writer.publish({ events: steps }) });
}

export default {
  title: "Workflow steps",
  method: `16 runs at once take 16,000 steps in all, one after another in each run, as runs of 100 steps and as runs of
    1,000. The clock runs from the first start to the last result, and every step is stored, published and read back
    afterwards. Beside them, 16 callers with a connection each insert and commit one row a step.`,
  order: 135,
  sizes: {
    full: { callers: 16, steps: 16_000, short: 100, long: 1000 },
    warmUp: { steps: 3200, long: 200 },
    tiny: { callers: 2, steps: 40, short: 2, long: 20 },
  },
  metrics: { rate: "steps/s" },
  contenders: { pgcast: runsOf("short"), "pgcast-long": runsOf("long"), inserts },
  targets: [
    { label: "Workflow steps, beside an insert and commit each", metric: "rate", beside: "inserts", atLeast: 0.5 },
    {
      label: "Steps of a 1,000-step run, beside a 100-step run",
      metric: "rate",
      of: "pgcast-long",
      beside: "pgcast",
      atLeast: 0.5,
    },
  ],
};
