const contender = (file, runs) => async (trial) => {
  const publisher = await trial.fork(new URL(`../publishers/${file}`, import.meta.url), {
    runs,
    callers: trial.size.callers,
  });
  return async (size) => ({ rate: await publisher.publish(size) });
};

export default {
  title: "Publishing from the library",
  method: `64 callers in one process each await \`bus.publish\` in a loop, 20,000 events in all. Beside them, 64 callers with
    a connection each insert and commit one row at a time. Everything is read back afterwards.`,
  order: 80,
  sizes: { full: { callers: 64, events: 20_000 }, warmUp: { events: 4000 }, tiny: { callers: 4, events: 40 } },
  metrics: { rate: "events/s" },
  contenders: { pgcast: contender("pgcast.js", "pgcast"), inserts: contender("inserts.js", "baseline") },
  targets: [
    { label: "64 publishers, beside an insert and commit each", metric: "rate", beside: "inserts", atLeast: 3 },
  ],
};
