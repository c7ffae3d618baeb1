import { modes } from "../harness/postgres.js";
import { forkQueue } from "../queues/fork.js";

const contender = (driver) => async (trial) => async (size) => {
  const acknowledged = await trial.within(async (before) => {
    const queue = await forkQueue(before, driver);
    // Without synchronous commits, the crash could take the tables themselves.
    await trial.postgres.checkpoint();
    await queue.startFlood(size);
    await trial.postgres.crash();
    const [numbers] = await Promise.all([queue.endFlood(), trial.postgres.start()]);
    return numbers;
  });
  const found = new Set(await trial.within(async (after) => (await forkQueue(after, driver)).takeAll()));
  const survived = acknowledged.filter((n) => found.has(n)).length;
  return { acknowledged: acknowledged.length, survived, lost: acknowledged.length - survived };
};

export default {
  title: "What survives a crash",
  method: `16 senders send without pause. After 2,000 acknowledgements Postgres is killed under them and restarted, and a new
    process reads the queue. The modes are those of \`dequeue\`. The operating system keeps running, so this shows what
    Postgres had not yet written, and does not test the disk. pgcast turns synchronous commit back on for a send.`,
  order: 150,
  sizes: { full: { messages: 2000, concurrency: 16 }, tiny: { messages: 20, concurrency: 2 } },
  variants: Object.fromEntries(Object.entries(modes).map(([mode, settings]) => [mode, { settings }])),
  metrics: { acknowledged: "acknowledged", survived: "survived", lost: "lost" },
  contenders: { pgcast: contender("pgcast"), "plain-table": contender("plain-table") },
  targets: [
    { label: "Acknowledged messages lost in a crash", variant: "default", metric: "lost", atMost: 0 },
    { label: "Acknowledged messages lost in a crash, Postgres tuned", variant: "tuned", metric: "lost", atMost: 0 },
    {
      label: "Acknowledged messages lost in a crash, synchronous_commit=off",
      variant: "async",
      metric: "lost",
      atMost: 0,
    },
  ],
};
