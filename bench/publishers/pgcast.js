import { connect } from "../../dist/index.js";
import { flatOut, rateOf } from "../load/pace.js";
import { payloads } from "../load/payload.js";
import { Tally } from "../load/tally.js";

const BATCH = 10_000;

export default async function open({ url, callers }) {
  const bus = await connect({ url });
  const payload = payloads();

  async function verify(since, count) {
    const tally = new Tally(count);
    for (let cursor = since; ; ) {
      const { events } = await bus.history("orders", { since: cursor, limit: 1000 });
      if (events.length === 0) return tally.verify();
      for (const { data } of events) tally.add(data.n);
      cursor = events.at(-1).id;
    }
  }

  return {
    async publish({ events }) {
      const since = await bus.cursor();
      const rate = await rateOf(events, () =>
        flatOut({ workers: callers, count: events }, (n) => bus.publish("orders", payload(n))),
      );
      await verify(since, events);
      return rate;
    },

    /** Writes `count` events, with `matches` each of `alerts.rare` and `audit.#` spread evenly. Returns the cursor before them. */
    async fillLog({ count, matches }) {
      const since = await bus.cursor();
      const stride = count / matches;
      const event = (n) => {
        const match = Math.floor(n / stride);
        if (n % stride === 0) return { topic: "alerts.rare", data: payload(match) };
        if (n % stride === 1) return { topic: `audit.${match}.changed`, data: payload(match) };
        return { topic: `orders.${n % 1000}.created`, data: payload(n) };
      };
      await flatOut({ workers: 2, count: Math.ceil(count / BATCH) }, (batch) => {
        const first = batch * BATCH;
        return bus.publishBatch(Array.from({ length: Math.min(BATCH, count - first) }, (_, n) => event(first + n)));
      });
      return since;
    },

    close: () => bus.close(),
  };
}
