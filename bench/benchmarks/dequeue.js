import { modes } from "../harness/postgres.js";
import { besidePlainTable, seedAndDrain } from "../queues/fork.js";

const variants = Object.entries(modes).flatMap(([mode, settings]) =>
  [1, 2, 4, 8, 16].map((concurrency) => [`${mode}-${concurrency}`, { settings, concurrency }]),
);
const sides = { metric: "rate", beside: "plain-table" };

export default {
  title: "Read one, ack one",
  method: `2,000 messages of 100 bytes are seeded, then drained by tight loops of read one, ack one. A variant names the
    Postgres mode and the number of loops: \`default\` is Postgres as installed, \`tuned\` has \`shared_buffers=256MB\` and
    \`work_mem=8MB\`, and \`async\` has \`synchronous_commit=off\`, whose price \`crash\` shows.`,
  order: 100,
  sizes: { full: { messages: 2000 }, warmUp: { messages: 500 }, tiny: { messages: 20 } },
  variants: Object.fromEntries(variants),
  metrics: { rate: "messages/s" },
  contenders: besidePlainTable(seedAndDrain),
  targets: [
    { label: "Read one, ack one, 1 loop, beside a plain table", variant: "default-1", atLeast: 0.9, ...sides },
    { label: "Read one, ack one, 16 loops, beside a plain table", variant: "default-16", atLeast: 2, ...sides },
  ],
};
