import { underTraffic } from "./harness.js";
import { createRandom } from "./random.js";
import { pause } from "./waiting.js";

const SAMPLES = 60;
const CHURNERS = 20;
const KIB = 1024;
/** What a figure may gain by chance, beside a fifth of its size. */
const SLACK = { heap: 512, timers: 5, connections: 3, table: 256 };

/** Runs steady traffic and connection churn with no faults, and also checks that nothing keeps growing. */
export async function runSoak({ seed, minutes, say = () => {} }) {
  const samples = [];
  let churned = 0;

  const result = await underTraffic({ seed, restMs: 600, retention: "1m" }, async ({ world }) => {
    const startedAt = performance.now();
    const done = new AbortController();
    const churners = Array.from({ length: CHURNERS }, async (_, index) => {
      const random = createRandom(seed, `churner ${index}`);
      while (!done.signal.aborted) await visit(world.gateways, random, churned++);
    });
    try {
      while (samples.length < SAMPLES) {
        await pause(Math.max(0, startedAt + ((samples.length + 1) * minutes * 60_000) / SAMPLES - performance.now()));
        // Keys last a day. Here a minute stands for that.
        await world.sql`update pgcast.keys set expires_at = now() where expires_at < now() + interval '23:59'`;
        samples.push(await measure(world));
        if (samples.length % 6 === 0) say(`${Math.round((100 * samples.length) / SAMPLES)}%`);
      }
    } finally {
      done.abort();
      await Promise.all(churners);
    }
  });

  const levels = levelsOf(samples);
  const growing = levels.filter(({ grows }) => grows).map(({ name }) => ({ promise: "levels off", detail: name }));
  return { ...result, levels, churned, violations: [...result.violations, ...growing] };
}

/** Compares each figure's median over the middle third of the samples with that over the last third. */
export function levelsOf(samples) {
  const third = Math.floor(samples.length / 3);
  const median = (part, name) => part.map((sample) => sample[name]).sort((a, b) => a - b)[part.length >> 1];
  return Object.keys(samples[0] ?? {}).map((name) => {
    const middle = median(samples.slice(third, 2 * third), name);
    const last = median(samples.slice(2 * third), name);
    return { name, middle, last, grows: last > 1.2 * middle + SLACK[name.split(" ")[0]] };
  });
}

/** Opens a stream, with a pattern that nobody has used before, and drops it: some before the headers arrive. */
async function visit(gateways, random, number) {
  const start = random.pick(["", "&replay=10", "&replay=last", "&presence=1"]);
  const topics = start.includes("presence") ? `room.${number % 50}` : `orders.**,unique.${number}.*`;
  const signal = AbortSignal.timeout(random.pick([1, 50, 1000, 5000]));
  await fetch(`${random.pick(gateways).base}/events?topic=${topics}${start}`, { signal })
    .then((response) => response.arrayBuffer())
    .catch(() => {});
  await pause(100);
}

async function measure({ members, sql }) {
  const sample = {};
  for (const member of members) {
    const { heap, timers } = await member.usage();
    sample[`heap of ${member.name}, KiB`] = Math.round(heap / KIB);
    sample[`timers of ${member.name}`] = timers;
  }
  const [{ count }] = await sql`select count(*)::int from pg_stat_activity where application_name = 'pgcast'`;
  sample["connections to the database"] = count;
  const tables = await sql`
    select relname, pg_total_relation_size(oid) as bytes
    from pg_class
    where relnamespace = 'pgcast'::regnamespace and relkind = 'r'`;
  for (const { relname, bytes } of tables) sample[`table ${relname}, KiB`] = bytes / KIB;
  return sample;
}
