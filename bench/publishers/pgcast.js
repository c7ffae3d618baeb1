import { connect } from "../../dist/index.js";
import { flatOut, rateOf } from "../load/pace.js";
import { payloads } from "../load/payload.js";
import { Tally } from "../load/tally.js";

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

    close: () => bus.close(),
  };
}
