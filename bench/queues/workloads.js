import { flatOut, rateOf, timed } from "../load/pace.js";
import { payloads } from "../load/payload.js";
import { Tally } from "../load/tally.js";
import { PATIENCE_MS, until, within } from "../load/waiting.js";
import { soak } from "./soak.js";

/** What the queue benchmarks do, written once for every driver. It runs in the queue's own process. */
export default async function open({ url, driver, connections }) {
  const queue = await (await import(`./drivers/${driver}.js`)).default({ url, connections });
  let flood;

  async function seed({ messages, bytes = 100, options }) {
    const payload = payloads(bytes);
    const batch = Math.min(10_000, Math.floor(4_000_000 / bytes));
    await flatOut({ workers: 2, count: Math.ceil(messages / batch) }, (index) => {
      const first = index * batch;
      return queue.fill(
        Array.from({ length: Math.min(batch, messages - first) }, (_, n) => payload(first + n)),
        options,
      );
    });
  }

  async function readOne() {
    const deadline = performance.now() + PATIENCE_MS;
    do {
      const messages = await queue.read(1);
      if (messages.length > 0) return messages;
    } while (performance.now() < deadline);
    throw new Error("A message that was sent never arrived.");
  }

  /** Empties the queue, and returns the numbers of what it held. */
  async function takeAll() {
    const numbers = [];
    for (let messages = await queue.read(500); messages.length > 0; messages = await queue.read(500)) {
      numbers.push(...messages.map(({ data }) => data.n));
      await queue.ack(messages);
    }
    return numbers;
  }

  async function verify(tally) {
    tally.verify();
    const left = await queue.size();
    if (left > 0) throw new Error(`${left} messages are still in the queue.`);
  }

  return {
    seed,
    takeAll,

    async drain({ messages, concurrency }) {
      const tally = new Tally(messages);
      const rate = await rateOf(messages, () =>
        flatOut({ workers: concurrency, count: messages }, async () => {
          const read = await readOne();
          tally.add(read[0].data.n);
          await queue.ack(read);
        }),
      );
      await verify(tally);
      return rate;
    },

    async enqueue({ messages, concurrency, bytes, batch }) {
      const payload = payloads(bytes);
      const send = batch
        ? (index) => queue.fill(Array.from({ length: batch }, (_, n) => payload(index * batch + n)))
        : (n) => queue.send(payload(n));
      const rate = await rateOf(messages, () =>
        flatOut({ workers: concurrency, count: messages / (batch ?? 1) }, send),
      );
      const tally = new Tally(messages);
      for (const n of await takeAll()) tally.add(n);
      await verify(tally);
      return rate;
    },

    async work({ messages, ...options }) {
      const tally = new Tally(messages);
      let worker;
      const rate = await rateOf(messages, async () => {
        worker = await queue.work((data) => tally.add(data.n), options);
        await within(PATIENCE_MS, () => `${tally.arrivals} of ${messages} messages were handled`, tally.full);
        await worker.settled();
      });
      await worker.stop();
      await verify(tally);
      return rate;
    },

    /** Takes one message and keeps it, which makes its group busy. */
    async hold() {
      await queue.read(1, { lease: "1h" });
    },

    /** Reads and acks `claims` messages in turn, and returns the mean milliseconds of a read. */
    async claim({ claims }) {
      const before = await queue.size();
      let ms = 0;
      for (let n = 0; n < claims; n++) {
        let read;
        ms += await timed(async () => {
          read = await readOne();
        });
        await queue.ack(read);
      }
      const taken = before - (await queue.size());
      if (taken !== claims) throw new Error(`${claims} acks removed ${taken} messages.`);
      return ms / claims;
    },

    /** Starts senders that go on until `endFlood`, and resolves once `messages` sends have been acknowledged. */
    async startFlood({ messages, concurrency }) {
      const payload = payloads();
      flood = { acknowledged: [], next: 0, ending: false };
      const sender = async () => {
        while (!flood.ending) {
          const n = flood.next++;
          await queue.send(payload(n));
          flood.acknowledged.push(n);
        }
      };
      // A sender is expected to end by failing, when Postgres is killed under it.
      flood.senders = Promise.allSettled(Array.from({ length: concurrency }, sender));
      await until(`${messages} sends`, () => flood.acknowledged.length >= messages);
    },

    async endFlood() {
      flood.ending = true;
      await within(PATIENCE_MS, "Stopping the senders", flood.senders);
      return flood.acknowledged;
    },

    soak: (size) => soak(queue, url, size),
    close: () => queue.close(),
  };
}
