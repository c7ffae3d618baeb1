import { besidePlainTable, seedAndDrain } from "../queues/fork.js";

export default {
  title: "Read one, ack one, with 10 KB payloads",
  method: "The loops of `dequeue` on 2,000 messages of 10,000 bytes that do not compress, with Postgres as installed.",
  order: 110,
  sizes: { full: { messages: 2000, bytes: 10_000 }, warmUp: { messages: 300 }, tiny: { messages: 20 } },
  variants: { "default-1": { concurrency: 1 }, "default-16": { concurrency: 16 } },
  metrics: { rate: "messages/s" },
  contenders: besidePlainTable(seedAndDrain),
};
