import { forkQueue } from "../queues/fork.js";

const contender = (driver, tuning) => async (trial) => {
  const queue = await forkQueue(trial, driver);
  return async (size) => {
    await queue.seed(size);
    await trial.vacuum();
    return { rate: await queue.work({ ...size, ...tuning }) };
  };
};

// On two cores, 16 loops of batches get in each other's way: both peers are fastest with about two.
const inBatches = { batch: 500, concurrency: 2 };

const target = (name, beside, atLeast, headline) => ({
  label: `Workers, beside ${name}`,
  metric: "rate",
  beside,
  atLeast,
  headline,
});

export default {
  title: "Workers",
  method: `A worker with concurrency 16 and a handler that does nothing drains 50,000 messages. The clock runs from
    starting the worker until the last ack is committed. The batched table and pg-boss run two loops of 500, which
    is faster for them than 16.`,
  order: 130,
  sizes: {
    full: { messages: 50_000, concurrency: 16 },
    warmUp: { messages: 10_000 },
    tiny: { messages: 100, concurrency: 2 },
  },
  metrics: { rate: "messages/s" },
  contenders: {
    pgcast: contender("pgcast"),
    "plain-table": contender("plain-table"),
    "batched-table": contender("plain-table", inBatches),
    "graphile-worker": contender("graphile-worker"),
    "pg-boss": contender("pg-boss", inBatches),
  },
  targets: [
    target("a plain table, one at a time", "plain-table", 15),
    target("a plain table, by hand in batches of 500", "batched-table", 0.8),
    target("graphile-worker", "graphile-worker", 2, true),
    target("pg-boss", "pg-boss", 3, true),
  ],
};
