import { check, emptyHistory, tokenOf } from "./check.js";
import { schedule } from "./faults.js";
import { Publishers } from "./publishers.js";
import { createRandom } from "./random.js";
import { runReaders } from "./readers.js";
import { pause, until } from "./waiting.js";
import { startWorld } from "./world.js";

/**
 * Runs traffic under faults for `minutes`, or for a number of `rounds`, and checks what happened.
 * The seed fixes the database's defaults, the faults, their victims and the data, though not the machine's timing.
 */
export function runChaos({ seed, minutes, rounds = Number.POSITIVE_INFINITY, only, restMs = 200, say = () => {} }) {
  const random = createRandom(seed, "schedule");
  const defaults = {
    synchronous_commit: random.pick(["on", "off"]),
    default_transaction_isolation: random.pick(["read committed", "repeatable read", "serializable"]),
  };
  say(`database defaults: ${JSON.stringify(defaults)}`);

  return underTraffic({ seed, defaults, restMs }, async ({ world, publishers, progress, history }) => {
    const deadline = performance.now() + (minutes ?? Number.POSITIVE_INFINITY) * 60_000;
    let number = 0;
    for (const round of schedule(random, only)) {
      if (++number > rounds || performance.now() > deadline) break;
      const names = round.map(({ name }) => name);
      history.faults.push(...names);
      const results = await Promise.allSettled(
        round.map(async ({ name, inject }) => {
          const own = createRandom(seed, `${number} ${name}`);
          await pause(own.between(0, 500));
          await inject({ world, publishers, progress, random: own });
        }),
      );
      const healedAt = performance.now();
      for (const { reason } of results) if (reason) throw new Error(`${names.join(" + ")}: ${reason.message}`);
      await progress();
      const seconds = (performance.now() - healedAt) / 1000;
      history.slowestRecovery = Math.max(history.slowestRecovery, seconds);
      say(`${number}. ${names.join(" + ")}: recovered in ${seconds.toFixed(1)} s`);
    }
  });
}

/** Starts the world and its traffic, runs `scenario`, lets everything drain, and returns `{ history, violations }`. */
export async function underTraffic({ seed, defaults = {}, restMs, retention }, scenario) {
  const history = { ...emptyHistory(), trims: retention !== undefined, faults: [], slowestRecovery: 0 };
  const cleanups = [];
  try {
    const world = await startWorld(history, defaults, cleanups);
    if (retention) await trimBehindCopy(world, retention);
    const publishers = new Publishers(world, history, seed);
    const [writing, reading] = [new AbortController(), new AbortController()];
    const note = (error) => void history.mishaps.push(`${error.message} ${error.cause?.message ?? ""}`);
    const since = await world.bus.cursor();
    const readers = runReaders(world, history, { seed, since, signal: reading.signal }).catch(note);
    const writers = publishers.run(restMs, writing.signal).catch(note);
    const progress = () => awaitProgress(world, publishers, history);

    await progress()
      .then(() => scenario({ world, publishers, progress, history }))
      .catch(note);
    writing.abort();
    await writers;
    await drain(world, progress).catch(note);
    reading.abort();
    await readers;

    const tokens = async (table) => (await world.sql`select token from ${world.sql(table)}`).map(({ token }) => token);
    history.log = await readLog(world.sql, retention ? "log_copy" : "pgcast.log");
    history.ledger = await tokens("ledger");
    history.effects = await tokens("effects");
    return { history, violations: check(history) };
  } catch (cause) {
    throw new Error(["The run could not be checked.", ...history.mishaps].join("\n"), { cause });
  } finally {
    for (const cleanup of cleanups.reverse()) await cleanup();
  }
}

/** Waits until each gateway that is not frozen has published, and a newer event has reached every reader and queue. */
async function awaitProgress(world, publishers, history) {
  for (const gateway of world.gateways.filter(({ frozen }) => !frozen)) {
    await until(
      `${gateway.name} to publish`,
      () => gateway.frozen || publishers.probeThrough(gateway).then(() => true),
    );
  }
  const from = history.readers.map(({ events }) => events.length);
  const handledFrom = history.handled.length;
  const token = await until("a publish to commit", () => publishers.probe());
  const missing = () => [
    ...history.readers
      .filter(({ events }, at) => !events.slice(from[at]).some((event) => tokenOf(event) === token))
      .map(({ name }) => name),
    ...["plain", "transactional"].filter(
      (queue) => !history.handled.slice(handledFrom).some((run) => run.queue === queue && run.token === token),
    ),
  ];
  await until(
    () => `${token} to reach ${missing().join(", ")}`,
    () => missing().length === 0,
  );
}

async function drain(world, progress) {
  await progress();
  await until("the queues to empty", async () => (await world.sql`select from pgcast.queued limit 1`).length === 0);
}

/** Sets a short retention, and keeps a copy of the whole log for the checker. */
async function trimBehindCopy({ sql, bus }, retention) {
  await sql.unsafe(`
    create table log_copy (like pgcast.log);
    create function copy_log() returns trigger language plpgsql
    as 'begin insert into public.log_copy select new.*; return null; end';
    create trigger copy_log after insert on pgcast.log for each row execute function copy_log()`);
  await bus.setRetention(null, retention);
}

async function readLog(sql, table) {
  const rows = await sql.unsafe(
    `select id, topic, data::text as json from ${table} where topic not like '$%' order by id`,
  );
  return rows.map(({ id, topic, json }) => ({ id: Number(id), topic, json }));
}

/** The size of a run, in figures. */
export function countsOf({ writes, log, readers, handled, faults, slowestRecovery }) {
  const sum = (items, count) => items.reduce((total, item) => total + count(item), 0);
  const events = (wanted) => sum(writes.filter(wanted), (write) => write.events.length);
  return {
    faults: faults.length,
    "events acknowledged": events(({ outcome }) => outcome === "committed"),
    "of those, after a retry": events(({ outcome, retried }) => outcome === "committed" && retried),
    "events rolled back or refused": events(({ outcome }) => outcome === "rolled back"),
    "events with no answer": events(({ outcome }) => outcome === "unknown"),
    "events in the log": log.length,
    "stream deliveries": sum(readers, (reader) => reader.events.length),
    "stream connections": sum(readers, (reader) => reader.connections),
    "gaps told": sum(readers, (reader) => reader.gaps.length),
    "handler runs": handled.length,
    "slowest recovery, s": Number(slowestRecovery.toFixed(1)),
  };
}
