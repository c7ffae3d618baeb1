import { fingerprint } from "./fingerprint.js";
import { MissingPeer } from "./peers.js";
import { startPostgres } from "./postgres.js";
import { judge } from "./ratios.js";
import { summarize } from "./statistics.js";
import { Trial } from "./trial.js";

/** Runs every variant of a benchmark, and returns its result as plain data. */
export async function measure(benchmark, options, scope, progress) {
  const { name, title, method, order, metrics, sizes, targets, variants } = benchmark;
  const size = { ...sizes.full, ...(options.tiny && sizes.tiny) };
  if (options.minutes && "minutes" in size) size.minutes = options.minutes;
  const samples = benchmark.long ? 1 : (options.samples ?? (options.tiny ? 1 : 3));
  const started = Date.now();
  const rows = [];
  let machine;

  for (const [settings, group] of groupBySettings(variants)) {
    await scope.within(async (postgresScope) => {
      progress.step(`${name}: starting Postgres`);
      const postgres = await startPostgres(postgresScope, JSON.parse(settings));
      machine ??= await fingerprint(postgres);
      for (const [variant, parameters] of group) {
        const run = { benchmark, variant, size: { ...size, ...parameters }, samples, postgres, options, progress };
        rows.push(...(await postgresScope.within((variantScope) => measureVariant(run, variantScope))));
      }
    });
  }

  const seconds = Math.round((Date.now() - started) / 1000);
  const ratios = judge(targets, rows);
  return { name, title, method, order, size, samples, seconds, metrics, rows, ratios, fingerprint: machine };
}

function groupBySettings(variants) {
  const groups = new Map();
  for (const [name, { settings = {}, ...parameters }] of Object.entries(variants)) {
    const key = JSON.stringify(settings);
    groups.set(key, [...(groups.get(key) ?? []), [name, parameters]]);
  }
  return groups;
}

async function measureVariant(run, scope) {
  const { benchmark, variant, size, samples, postgres, options, progress } = run;
  const entrants = await setUp(run, scope);
  const take = async (entrant, round) => {
    progress.step(`${entrant.label}: sample ${round} of ${samples}`);
    entrant.taken.push(await entrant.sample(size));
  };

  // A checkpoint owed for the set-up would otherwise fall into somebody's sample.
  if (!options.tiny) await postgres.checkpoint();
  for (let round = 1; round <= samples; round++) {
    // Turning the order round each time spreads any drift of the machine over all contenders.
    const turn = round % 2 === 1 ? entrants : entrants.toReversed();
    if (benchmark.long) await Promise.all(turn.map((entrant) => take(entrant, round)));
    else for (const entrant of turn) await take(entrant, round);
  }

  return entrants.map(({ contender, taken }) => {
    const metrics = Object.keys(benchmark.metrics).map((key) => [key, summarize(taken.map((sample) => sample[key]))]);
    return { variant, contender, metrics: Object.fromEntries(metrics), series: taken[0].series };
  });
}

async function setUp({ benchmark, variant, size, postgres, options, progress }, scope) {
  const entrants = [];
  for (const [contender, prepare] of Object.entries(benchmark.contenders)) {
    const label = [benchmark.name, variant, contender].filter(Boolean).join(" ");
    progress.step(`${label}: setting up`);
    try {
      const url = await postgres.createDatabase(scope);
      const sample = await prepare(
        new Trial({ label, size, url, postgres, scope, progress, profile: options.profile }),
      );
      if (benchmark.sizes.warmUp && !options.tiny) await sample({ ...size, ...benchmark.sizes.warmUp });
      entrants.push({ contender, label, sample, taken: [] });
    } catch (error) {
      // Saved figures, like a CI run, must not quietly lack a peer.
      if (!(error instanceof MissingPeer) || options.save || process.env.CI) throw error;
      progress.say(`${label}: left out. ${error.message}`);
    }
  }
  return entrants;
}
