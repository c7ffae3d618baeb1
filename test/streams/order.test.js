import { setTimeout as sleep } from "node:timers/promises";
import { EventSourceParserStream } from "eventsource-parser/stream";
import { expect, test } from "vitest";
import { freshDatabase } from "../support/database.js";
import { freshBus, freshGateway, openBus, startGateway } from "../support/gateway.js";
import { fromTo } from "../support/lists.js";
import { seededRandom } from "../support/random.js";
import { liveStream } from "../support/stream.js";
import { openTransaction } from "../support/transactions.js";

/** Waits until a session has one of the sequencer's locks. */
async function untilHeld(sql, lock) {
  const holders = () => sql`
    select from pg_locks join pg_database d on d.oid = database
    where datname = current_database() and locktype = 'advisory' and objid = pgcast.lock_number(${lock})`;
  await expect.poll(holders).toHaveLength(1);
}

/** Reads a few frames from one gateway, drops, and resumes on any, until the event on `work.end`. */
async function roam(bases, since, random) {
  const events = [];
  let lastId;
  for (let connections = 1; ; connections++) {
    const base = bases[Math.floor(random() * bases.length)];
    const headers = lastId ? { "last-event-id": lastId } : {};
    const response = await fetch(`${base}/events?topic=work.**&since=${since}`, { headers });
    let left = 1 + Math.floor(random() * 60);
    for await (const frame of response.body
      .pipeThrough(new TextDecoderStream())
      .pipeThrough(new EventSourceParserStream())) {
      lastId = frame.id ?? lastId;
      expect(frame.event).not.toBe("pgcast:gap");
      if (!frame.event) events.push(JSON.parse(frame.data));
      if (events.at(-1)?.topic === "work.end") return { events, connections };
      if (--left === 0) break;
    }
  }
}

test("with eight transactional publishers, two gateways and roaming clients, nothing is lost, repeated or reordered", async () => {
  const { url, sql } = await freshDatabase();
  const buses = await Promise.all([openBus(url), openBus(url)]);
  const bases = await Promise.all(buses.map(async (bus) => (await startGateway(bus)).url));
  const since = await buses[0].cursor();
  const leftOpen = await openTransaction(sql);
  await buses[0].publish("work.never", "never", { tx: leftOpen.tx });
  const clients = fromTo(1, 4).map((seed) => roam(bases, since, seededRandom(seed)));

  // `began` and `ended` tick on one clock, which tells what had committed before what began.
  const committed = [];
  let clock = 0;
  const publishers = fromTo(1, 8).map(async (publisher) => {
    const random = seededRandom(100 + publisher);
    const bus = buses[publisher % 2];
    for (const round of fromTo(1, 50)) {
      const names = fromTo(1, 1 + Math.floor(random() * 3)).map((part) => `${publisher}/${round}/${part}`);
      const began = clock++;
      const open = await openTransaction(sql);
      for (const name of names) {
        await bus.publish(`work.p${publisher}`, name, { tx: open.tx });
        await sleep(random() * 5);
      }
      if (random() < 0.2) await open.rollback();
      else await open.commit().then(() => committed.push({ names, began, ended: clock++ }));
      if (random() < 0.2) {
        const direct = { names: [`${publisher}/${round}/direct`], began: clock++ };
        await bus.publish("work.direct", direct.names[0]);
        committed.push({ ...direct, ended: clock++ });
      }
    }
  });
  await Promise.all(publishers);
  await buses[1].publish("work.end", "end");

  const [first, ...others] = await Promise.all(clients);
  const seen = first.events.map((event) => event.data);
  expect(seen.toSorted()).toEqual([...committed.flatMap(({ names }) => names), "end"].sort());
  for (const { events } of others) expect(events).toEqual(first.events);
  expect(first.connections).toBeGreaterThan(10);
  expect(first.events.every((event, index) => index === 0 || event.id > first.events[index - 1].id)).toBe(true);

  const spans = committed.map((commit) => ({ ...commit, places: commit.names.map((name) => seen.indexOf(name)) }));
  for (const { places, ended } of spans) {
    expect(places).toEqual(places.toSorted((a, b) => a - b));
    expect(spans.filter((later) => later.began > ended && later.places[0] < places.at(-1))).toEqual([]);
  }
  expect(buses.flatMap((bus) => bus.errors)).toEqual([]);
});

test("an event that commits after a later one reaches a live subscriber, and one who resumes from the later", async () => {
  const { bus, sql, base } = await freshGateway();
  const live = await liveStream(`${base}/events?topic=t`);
  const open = await openTransaction(sql);
  await bus.publish("t", "A", { tx: open.tx });
  await sql`select pgcast.publish('t', '"B"')`;
  await expect.poll(() => live.data).toEqual(["B"]);
  await open.commit();
  await expect.poll(() => live.data).toEqual(["B", "A"]);

  const resumed = await liveStream(`${base}/events?topic=t`, { "last-event-id": String(live.events[0].id) });
  expect(resumed.data).toEqual(["A"]);
});

test("while one writer of the log has yet to commit, no higher id becomes visible", async () => {
  const { bus, sql } = await freshBus();
  const slow = await openTransaction(sql);
  await slow.tx`select pgcast.append('[{"topic": "t", "data": "1", "headers": "{}"}]')`;
  await slow.tx`set local idle_in_transaction_session_timeout = 0`;
  let answered = false;
  const next = bus.publish("t", 2).then(() => (answered = true));
  const waiters = () =>
    sql`select from pg_stat_activity where datname = current_database() and wait_event = 'advisory'`;
  await expect.poll(async () => answered || (await waiters()).length > 0).toBe(true);

  const [{ cursor }] = await sql`select pgcast.cursor()`;
  await slow.commit();
  await next;
  expect((await bus.history("t", { since: cursor })).events.map((event) => event.data)).toEqual([1, 2]);
});

test("events published after updating one row follow that row's commits", async () => {
  const { bus, sql } = await freshBus();
  await sql`create table counter as select 0 as n`;
  const increment = () =>
    sql.begin(async (tx) => {
      const [{ n }] = await tx`update counter set n = n + 1 returning n`;
      await bus.publish("counted", n, { tx });
    });
  await Promise.all(fromTo(1, 200).map(increment));
  expect((await bus.history("counted", { limit: 500 })).events.map((event) => event.data)).toEqual(fromTo(1, 200));
});

test("a commit larger than a round of sequencing stays in order, ahead of a publish that follows it", async () => {
  const { bus, sql } = await freshBus({ maintenance: false });
  await sql`select count(pgcast.publish('bulk', to_jsonb(n))) from generate_series(1, 10500) as n`;
  await bus.publish("bulk", 10_501);
  const seen = [];
  for await (const { data } of bus.subscribe("bulk", { replay: "all" })) if (seen.push(data) === 10_501) break;
  expect(seen).toEqual(fromTo(1, 10_501));
});

test("a page rendered after taking the cursor misses nothing", async () => {
  const { bus, sql } = await freshBus();
  await sql`create table items (n integer)`;
  const add = (n) =>
    sql`with added as (insert into items values (${n})) select pgcast.publish('items', to_jsonb(${n}::integer))`;
  const pages = [];
  await Promise.all(
    fromTo(1, 120).map(async (n) => {
      await add(n);
      if (n % 4 > 0) return;
      const since = n % 8 ? await bus.cursor() : Number((await sql`select pgcast.cursor()`)[0].cursor);
      pages.push({ since, rows: (await sql`select n from items`).map((row) => row.n) });
    }),
  );
  for (const { since, rows } of pages) {
    const { events } = await bus.history("items", { since, limit: 500 });
    expect(new Set([...rows, ...events.map((event) => event.data)]).size).toBe(120);
  }
});

test("what waited in the outbox while no process ran is not taken for new", async () => {
  const { bus, url, sql } = await freshBus();
  await bus.close();
  await sql`select pgcast.publish('t', '"old"')`;
  const restarted = await openBus(url, { maintenance: false });
  const stream = await liveStream(`${(await startGateway(restarted)).url}/events?topic=t`);
  await restarted.publish("t", "new");
  await expect.poll(() => stream.data).toEqual(["new"]);
});

test("with no process connected, pgcast.maintain() sequences", async () => {
  const { bus, sql } = await freshBus();
  await bus.close();
  await sql`select pgcast.publish('t', '1')`;
  await sql`select pgcast.maintain()`;
  expect(await sql`select topic, id = pgcast.cursor() as newest from pgcast.log`).toEqual([
    { topic: "t", newest: true },
  ]);
});

test("a commit wakes the sleeping sequencer and the other gateway, with no poll to fall back on", async () => {
  const { url, sql } = await freshBus({ pollInterval: "1h" });
  const other = await openBus(url, { pollInterval: "1h" });
  const stream = await liveStream(`${(await startGateway(other)).url}/events?topic=t`);
  const random = seededRandom(7);
  // The pauses meet the sequencer awake, asleep and dozing off.
  for (const n of fromTo(1, 60)) {
    await sql`select pgcast.publish('t', to_jsonb(${n}::integer))`;
    await expect.poll(() => stream.data.length, { interval: 1 }).toBe(n);
    await sleep(random() * 15);
  }
});

test("when the leading sequencer leaves, another takes over without waiting for its poll", async () => {
  const { bus: leader, url, sql } = await freshBus();
  await untilHeld(sql, "leader");
  const events = (await openBus(url, { pollInterval: "1h" })).subscribe("t");
  await events.ready;
  await leader.close();
  await untilHeld(sql, "leader");
  await sql`select pgcast.publish('t', '1')`;
  expect((await events.next()).value.data).toBe(1);
});

test("a busy stream of transactions does not NOTIFY in each", async () => {
  const { bus, sql } = await freshBus();
  const heard = { bell: 0, end: 0 };
  await sql.listen("pgcast.notices", (payload) => payload in heard && heard[payload]++);
  await untilHeld(sql, "bell");
  // Every commit rings until the leader is up, so the stream goes on for longer where that takes long.
  let commits = 0;
  const publisher = async () => {
    for (; commits < Math.min(1000 + 3 * heard.bell, 10_000); commits++) await sql`select pgcast.publish('t', '1')`;
  };
  await Promise.all(fromTo(1, 10).map(publisher));
  await sql.notify("pgcast.notices", "end");
  await expect.poll(() => heard.end).toBe(1);
  expect(heard.bell).toBeGreaterThan(0);
  expect(heard.bell).toBeLessThan(commits / 2);
  await bus.history("t");
  expect(await sql`select count(*)::integer from pgcast.log`).toEqual([{ count: commits }]);
});
