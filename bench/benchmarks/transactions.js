import { Audience } from "../load/audience.js";
import { openOrders } from "../load/orders.js";
import { flatOut, rateOf } from "../load/pace.js";
import { payloads } from "../load/payload.js";
import { createWitness } from "../load/witness.js";
import { startPgcast, startRelay } from "../servers/start.js";

const contender = (start, way) => async (trial) => {
  const server = await start(trial);
  const commit = (await openOrders(trial, trial.size.clients))[way];
  const payload = payloads();

  return ({ clients, commits }) =>
    trial.within(async (sample) => {
      const witness = createWitness(commits);
      const audience = new Audience(sample, server);
      await audience.join(1, () => ({ path: "/events?topic=orders", onText: witness.onText }));

      const rate = await rateOf(commits, async () => {
        await flatOut({ workers: clients, count: commits }, (n) => commit(JSON.stringify(payload(n))));
        await audience.received(commits);
      });
      witness.verify();
      return { rate };
    });
};

export default {
  title: "Publishing inside transactions",
  method: `16 clients commit 8,000 transactions of an insert and \`pgcast.publish\`, while a gateway streams the events to
    one client. The hand-made outbox inserts a second row and calls \`pg_notify\`; a bare relay streams the
    notifications, and never has to read or trim that table. The clock stops at the last delivery.`,
  order: 70,
  sizes: { full: { clients: 16, commits: 8000 }, warmUp: { commits: 2000 }, tiny: { clients: 4, commits: 40 } },
  metrics: { rate: "commits/s" },
  contenders: { pgcast: contender(startPgcast, "publish"), outbox: contender(startRelay, "outbox") },
  targets: [
    {
      label: "Transactions that publish, beside an outbox with NOTIFY",
      metric: "rate",
      beside: "outbox",
      atLeast: 1.2,
      headline: true,
    },
  ],
};
