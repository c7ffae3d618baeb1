import { Audience } from "../load/audience.js";
import { flatOut, timed } from "../load/pace.js";
import { payloads } from "../load/payload.js";
import { openPublishers } from "../load/publisher.js";
import { startPgcast } from "../servers/start.js";

const contender = (share) => async (trial) => {
  const server = await startPgcast(trial);
  const payload = payloads();
  return (size) =>
    trial.within(async (sample) => {
      const { events, publishers } = size;
      const clients = size.clients * share;
      const audience = new Audience(sample, server);
      await audience.join(clients, (index) => ({ path: `/events?topic=user.${index}` }));
      const publish = await openPublishers(sample, server, publishers);

      const ms = await timed(async () => {
        await flatOut({ workers: publishers, count: events }, (n, worker) =>
          publish[worker](`user.${n % clients}`, payload(n)),
        );
        await audience.received(events);
      });
      audience.verify(() => events / clients);
      return { cost: (ms * 1000) / events };
    });
};

export default {
  title: "A topic for each client",
  method: `Each client holds a topic of its own, and 16 HTTP publishers spread 10,000 events evenly over them. The cost
    is the time to the last delivery, divided by the events.`,
  order: 30,
  sizes: {
    full: { clients: 10_000, events: 10_000, publishers: 16 },
    warmUp: { clients: 1000, events: 3000 },
    tiny: { clients: 20, events: 40 },
  },
  metrics: { cost: "µs an event" },
  contenders: { "10k-clients": contender(1), "1k-clients": contender(1 / 10) },
  targets: [
    {
      label: "An event among 10,000 topics, beside 1,000",
      metric: "cost",
      of: "10k-clients",
      beside: "1k-clients",
      atMost: 1.5,
    },
  ],
};
