import { connect } from "../../../dist/index.js";

/** pgcast at its default settings, the size of its pool included. */
export default async function open({ url }) {
  const bus = await connect({ url });
  const queue = bus.queue("jobs");
  await queue.create();
  return {
    fill: (payloads, options) => queue.sendBatch(payloads.map((data) => ({ data, ...options }))),
    send: (data) => queue.send(data),
    read: (limit, options) => queue.read({ limit, ...options }),
    ack: (messages) => queue.ack(messages),
    async work(handler, { concurrency }) {
      const worker = await bus.work("jobs", async ({ data }) => handler(data), { concurrency });
      return { settled: () => worker.stop(), stop() {} };
    },
    async size() {
      const { ready, delayed, running } = await queue.stats();
      return ready + delayed + running;
    },
    close: () => bus.close(),
  };
}
