import { Audience } from "../load/audience.js";
import { flatOut, rateOf } from "../load/pace.js";
import { payloads } from "../load/payload.js";
import { openPublishers } from "../load/publisher.js";
import { createWitness } from "../load/witness.js";
import { startBetterSse, startHono, startNchan, startPgcast } from "../servers/start.js";

const contender =
  (start, share = 1) =>
  async (trial) => {
    const server = await start(trial);
    let round = 0;
    return (size) =>
      trial.within((sample) =>
        fanOut(sample, server, `news${round++}`, { ...size, events: Math.ceil(size.events * share) }),
      );
  };

async function fanOut(sample, server, topic, { clients, events, publishers }) {
  const payload = payloads();
  const witness = createWitness(events + 1);
  const audience = new Audience(sample, server);
  await audience.join(clients, (index) => ({
    path: `/events?topic=${topic}`,
    onText: index === 0 ? witness.onText : undefined,
  }));
  const publish = await openPublishers(sample, server, publishers);

  // The barrier: once everyone has had one event, everyone is subscribed.
  await publish[0](topic, payload(events));
  await audience.received(clients);

  const rate = await rateOf(clients * events, async () => {
    await flatOut({ workers: publishers, count: events }, (n, worker) => publish[worker](topic, payload(n)));
    await audience.received(clients * (events + 1));
  });
  audience.verify(() => events + 1);
  witness.verify();
  return { rate };
}

export default {
  title: "Fan-out to 1,000 clients",
  method: `1,000 clients hold one topic while 16 HTTP publishers post 600 events of 100 bytes. The clock stops at the
    last delivery. pgcast commits each event before it answers or delivers; the peers store nothing on disk.
    better-sse and Hono get 150 events, to keep their samples short.`,
  order: 10,
  sizes: {
    full: { clients: 1000, events: 600, publishers: 16 },
    warmUp: { clients: 100, events: 1000 },
    tiny: { clients: 10, events: 20 },
  },
  metrics: { rate: "deliveries/s" },
  contenders: {
    pgcast: contender(startPgcast),
    nchan: contender(startNchan),
    "better-sse": contender(startBetterSse, 1 / 4),
    hono: contender(startHono, 1 / 4),
  },
  targets: [
    { label: "Fan-out to 1,000 clients, beside Nchan", metric: "rate", beside: "nchan", atLeast: 3, headline: true },
    { label: "Fan-out to 1,000 clients, beside better-sse", metric: "rate", beside: "better-sse" },
    { label: "Fan-out to 1,000 clients, beside Hono's streamSSE", metric: "rate", beside: "hono" },
  ],
};
