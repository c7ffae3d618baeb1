import { percentile } from "../harness/statistics.js";
import { Audience } from "../load/audience.js";
import { openOrders } from "../load/orders.js";
import { steadily } from "../load/pace.js";
import { payloads } from "../load/payload.js";
import { createWitness } from "../load/witness.js";
import { startPgcast, startRelay } from "../servers/start.js";

const contender = (start, way) => async (trial) => {
  const server = await start(trial);
  const commit = (await openOrders(trial, trial.size.connections))[way];
  const payload = payloads();

  return ({ perSecond, seconds }) =>
    trial.within(async (sample) => {
      const count = Math.ceil(perSecond * seconds);
      const sentAt = new Float64Array(count);
      const delays = [];
      const witness = createWitness(count, (n) => delays.push(performance.now() - sentAt[n]));
      const audience = new Audience(sample, server);
      await audience.join(1, () => ({ path: "/events?topic=orders", onText: witness.onText }));

      await steadily({ perSecond, count }, (n) => {
        sentAt[n] = performance.now();
        return commit(JSON.stringify(payload(n)));
      });
      await audience.received(count);
      witness.verify();
      return { p50: percentile(delays, 50), p99: percentile(delays, 99) };
    });
};

const sides = { metric: "p50", beside: "notify-relay", atMost: 3 };

export default {
  title: "Commit to client",
  method: `A transaction inserts a row and calls \`pgcast.publish\`, or \`pg_notify\` for the relay. The clock runs from
    sending that transaction to the event's arrival at an SSE client, so both sides include the application's commit.
    Events are sent by the clock for 4 s: 10 a second when idle (so p99 is the slowest of 40), 1,000 when busy.`,
  order: 60,
  sizes: { full: { seconds: 4 }, warmUp: { perSecond: 500, seconds: 1.5 }, tiny: { seconds: 0.1 } },
  variants: { idle: { perSecond: 10, connections: 1 }, busy: { perSecond: 1000, connections: 8 } },
  metrics: { p50: "p50 ms", p99: "p99 ms" },
  contenders: { pgcast: contender(startPgcast, "publish"), "notify-relay": contender(startRelay, "notify") },
  targets: [
    { label: "Median latency when idle, beside a bare NOTIFY relay", variant: "idle", ...sides },
    { label: "Median latency at 1,000/s, beside a bare NOTIFY relay", variant: "busy", ...sides },
  ],
};
