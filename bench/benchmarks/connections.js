import { residentKiB } from "../harness/child-process.js";
import { Audience } from "../load/audience.js";
import { rateOf } from "../load/pace.js";
import { payloads } from "../load/payload.js";
import { openPublishers } from "../load/publisher.js";
import { createWitness } from "../load/witness.js";
import { startNchan, startPgcast } from "../servers/start.js";

// A process keeps the memory that it once needed, so each sample starts a new server.
const contender = (start) => async (trial) => (size) =>
  trial.within(async (sample) => {
    const server = await start(sample);
    await sample.within((warmUp) =>
      broadcast(warmUp, server, "warm", { ...size, clients: Math.ceil(size.clients / 100) }),
    );
    const before = residentKiB(server.pid);
    const rate = await broadcast(sample, server, "news", size);
    return { rate, memory: (residentKiB(server.pid) - before) / size.clients };
  });

async function broadcast(owner, server, topic, { clients, events }) {
  const payload = payloads();
  const witness = createWitness(events + 1);
  const audience = new Audience(owner, server);
  await audience.join(clients, (index) => ({
    path: `/events?topic=${topic}`,
    onText: index === 0 ? witness.onText : undefined,
  }));
  const [publish] = await openPublishers(owner, server, 1);
  const deliver = async (n) => {
    await publish(topic, payload(n));
    await audience.received(clients * (n + 1));
  };

  await deliver(0);
  const rate = await rateOf(clients * events, async () => {
    for (let n = 1; n <= events; n++) await deliver(n);
  });
  audience.verify(() => events + 1);
  witness.verify();
  return rate;
}

export default {
  title: "10,000 clients",
  method: `10,000 clients hold one topic. Each of 10 events is posted when the one before has reached everyone, so
    nothing can be batched. Memory is the growth of a new server's resident set, from before the clients connect to
    after the last event; it leaves out the kernel's socket buffers.`,
  order: 20,
  sizes: { full: { clients: 10_000, events: 10 }, tiny: { clients: 50, events: 2 } },
  metrics: { rate: "deliveries/s", memory: "KiB a connection" },
  contenders: { pgcast: contender(startPgcast), nchan: contender(startNchan) },
  targets: [
    {
      label: "Single events to 10,000 clients, beside Nchan",
      metric: "rate",
      beside: "nchan",
      atLeast: 1,
      headline: true,
    },
    { label: "Memory a connection, beside Nchan", metric: "memory", beside: "nchan", atMost: 1.5 },
  ],
};
