import { percentile } from "../harness/statistics.js";
import { Audience } from "../load/audience.js";
import { timed } from "../load/pace.js";
import { payloads } from "../load/payload.js";
import { openPublishers } from "../load/publisher.js";
import { createWitness } from "../load/witness.js";
import { startPgcast } from "../servers/start.js";

const contender = (share) => async (trial) => {
  const { log, matches } = trial.size;
  const since = await fillLog(trial, log * share, matches);
  await trial.vacuum();
  // Started after the log is written, so that it has none of it in memory.
  const server = await startPgcast(trial);

  const replay = (pattern) =>
    trial.within(async (owner) => {
      const witness = createWitness(matches);
      const audience = new Audience(owner, server);
      const ms = await timed(async () => {
        await audience.join(1, () => ({ path: `/events?topic=${pattern}&since=${since}`, onText: witness.onText }));
        await audience.received(matches);
      });
      witness.verify();
      return ms;
    });
  const median = async (pattern, replays) => {
    const times = [];
    while (times.length < replays) times.push(await replay(pattern));
    return percentile(times, 50);
  };
  return async ({ replays }) => ({
    topic: await median("alerts.rare", replays),
    prefix: await median("audit.**", replays),
  });
};

/** Publishes one event, and writes `count` more straight into the log behind it. Returns the id of the first. */
async function fillLog(trial, count, matches) {
  const since = await trial.within(async (owner) => {
    const [publish] = await openPublishers(owner, await startPgcast(owner), 1);
    return JSON.parse(await publish("start", {})).id;
  });
  const sql = trial.pool(1);
  const stride = count / matches;
  await sql.unsafe(`
    insert into pgcast.log (id, size, topic, data, headers)
    select ${since} + 1 + n, 100,
           case n % ${stride}
             when 0 then 'alerts.rare'
             when 1 then 'audit.' || n || '.changed'
             else 'orders.' || n % 1000 || '.created'
           end,
           ('{"n":' || n / ${stride} || ',"pad":"${payloads()(0).pad}"}')::json, '{}'
    from generate_series(0, ${count - 1}) as n`);
  await sql`select setval('pgcast.last_id', max(id)) from pgcast.log`;
  return since;
}

const sides = { of: "1m-events", beside: "100k-events", atMost: 2 };

export default {
  title: "Replay from a long log",
  method: `The log holds 1,000 busy topics. Spread evenly through it are 100 events of \`alerts.rare\`, and 100 on as many
    topics under \`audit.#\`. A client connects with \`since\` at the start of the log, and is timed to its 100th event.
    A sample is the median of 20 replays.`,
  order: 50,
  sizes: {
    full: { log: 1_000_000, matches: 100, replays: 20 },
    warmUp: { replays: 10 },
    tiny: { log: 1000, matches: 10, replays: 1 },
  },
  metrics: { topic: "ms for a rare topic", prefix: "ms for a prefix" },
  contenders: { "1m-events": contender(1), "100k-events": contender(1 / 10) },
  targets: [
    { label: "Replay of a topic from 1,000,000 events, beside 100,000", metric: "topic", ...sides },
    { label: "Replay of a prefix from 1,000,000 events, beside 100,000", metric: "prefix", ...sides },
  ],
};
