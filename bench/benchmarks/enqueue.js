import { besidePlainTable } from "../queues/fork.js";

export default {
  title: "Enqueue",
  method: `Senders await one send at a time: 2,000 messages from one sender, 8,000 from 16, and 2,000 of 10 KB from 16. In
    \`batches\`, one sender sends 40,000 in batches of 500. Everything is read back afterwards.`,
  order: 120,
  sizes: { full: { messages: 2000 }, warmUp: { messages: 500 }, tiny: { messages: 25 } },
  variants: {
    "1-sender": { concurrency: 1, times: 1 },
    "16-senders": { concurrency: 16, times: 4 },
    "16-senders-10kb": { concurrency: 16, times: 1, bytes: 10_000 },
    batches: { concurrency: 1, times: 20, batch: 500 },
  },
  metrics: { rate: "messages/s" },
  contenders: besidePlainTable(async (queue, size, trial) => {
    await trial.vacuum();
    return { rate: await queue.enqueue({ ...size, messages: size.messages * size.times }) };
  }),
};
