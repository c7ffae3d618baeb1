import { describe, expect, test } from "vitest";
import { freshBus, freshGateway, openBus, startGateway } from "../support/gateway.js";
import { fromTo } from "../support/lists.js";
import { call, liveStream, openStream } from "../support/stream.js";

const publishAll = (bus, pairs) => bus.publishBatch(pairs.map(([topic, data]) => ({ topic, data })));
const from = (id) => ({ "last-event-id": String(id) });

test("a client that resumes during a flood gets each later event once, in order", async () => {
  const { bus, base } = await freshGateway();
  let opening;
  for (const n of fromTo(1, 2000)) {
    const { id } = await bus.publish("t", n);
    if (n === 100) opening = { id };
    if (n === 300) opening = openStream(`${base}/events?topic=t`, from(opening.id));
  }
  const stream = await opening;
  await expect.poll(() => stream.frames.at(-1)?.data).toContain('"data":2000');
  expect(stream.data).toEqual(fromTo(101, 2000));
});

test("a replay of many pages from the database joins the live flow with no hole or repeat", async () => {
  const { bus, url } = await freshBus();
  const pad = "x".repeat(1000);
  const numbered = (first, last) => fromTo(first, last).map((n) => [n % 3 ? `t.${n % 7}` : "other", { n, pad }]);
  await publishAll(bus, numbered(1, 5000));
  const server = await startGateway(await openBus(url));
  const stream = await openStream(`${server.url}/events?topic=t.*&since=0`);
  for (let n = 5001; n < 5500; n += 10) await publishAll(bus, numbered(n, n + 9));

  await expect.poll(() => stream.frames.some((frame) => frame.data.includes('"n":5500'))).toBe(true);
  expect(stream.data.map(({ n }) => n)).toEqual(fromTo(1, 5500).filter((n) => n % 3));
  const ids = stream.frames.map((frame) => Number(frame.id));
  expect(ids).toEqual(ids.toSorted((a, b) => a - b));
});

test("live comes after everything that was committed before the client connected", async () => {
  const { bus, sql, base } = await freshGateway({}, { listen: false, maintenance: false, pollInterval: "1h" });
  const { id } = await bus.publish("t", "seen");
  await liveStream(`${base}/events?topic=t`);
  await sql`select pgcast.publish('t', '"missed"')`;
  const stream = await liveStream(`${base}/events?topic=t`, from(id));
  expect(stream.frames.map((frame) => frame.event)).toEqual(["pgcast:open", undefined, "pgcast:live"]);
});

describe("where a stream starts", () => {
  async function prices() {
    const fresh = await freshGateway();
    const published = [];
    for (const [n, topic] of ["p.a", "p.b", "p.a", "q", "p.c", "p.b"].entries()) {
      published.push(await fresh.bus.publish(topic, { n, odd: n % 2 === 1 }));
    }
    const url = (query) => `${fresh.base}/events?topic=p.*&${query}`;
    const numbers = async (query, headers) => (await liveStream(url(query), headers)).data.map(({ n }) => n);
    return { ...fresh, ids: published.map(({ id }) => id), url, numbers };
  }

  test("is now, an id, a time, the newest N, all, or the last of each topic", async () => {
    const { ids, numbers } = await prices();
    const timeOf = (id) => new Date(Math.floor(id / 1000)).toISOString().replace("Z", `${String(id).slice(-3)}Z`);
    expect(await numbers("")).toEqual([]);
    expect(await numbers(`since=${ids[1]}`)).toEqual([2, 4, 5]);
    expect(await numbers(`since=${timeOf(ids[1])}`)).toEqual([1, 2, 4, 5]);
    expect(await numbers("since=2001-01-01T00:00:00Z")).toEqual([0, 1, 2, 4, 5]);
    expect(await numbers("since=2200-01-01T00:00:00Z")).toEqual([]);
    expect(await numbers("replay=3")).toEqual([2, 4, 5]);
    expect(await numbers("replay=99")).toEqual([0, 1, 2, 4, 5]);
    expect(await numbers("replay=all")).toEqual([0, 1, 2, 4, 5]);
    expect(await numbers("replay=last")).toEqual([2, 4, 5]);
  });

  test("is Last-Event-ID when there is one", async () => {
    const { ids, numbers } = await prices();
    for (const query of ["since=0", "replay=all", "replay=last"])
      expect(await numbers(query, from(ids[4]))).toEqual([5]);
  });

  test("is chosen after where has filtered", async () => {
    const { numbers } = await prices();
    expect(await numbers('replay=2&where={"odd":true}')).toEqual([1, 5]);
    expect(await numbers('replay=last&where={"n":0}')).toEqual([0]);
  });

  test.each(["", "since=0", "replay=2", "replay=all"])("survives a cut after any frame of ?%s", async (query) => {
    const { bus, url } = await prices();
    const whole = await liveStream(url(query));
    await publishAll(
      bus,
      [6, 7].map((n) => ["p.d", { n }]),
    );
    await expect.poll(() => whole.data.at(-1)).toEqual({ n: 7 });

    for (const cut of fromTo(1, whole.frames.length)) {
      const before = whole.frames.slice(0, cut);
      const rest = await liveStream(url(query), from(before.findLast((frame) => frame.id).id));
      const seen = before.filter((frame) => !frame.event).map((frame) => JSON.parse(frame.data));
      expect([...seen, ...rest.events]).toEqual(whole.events);
    }
  });

  test("is not fixed by a snapshot of last events until that is whole", async () => {
    const { ids, url } = await prices();
    const { frames } = await liveStream(url("replay=last"));
    expect(frames.map((frame) => frame.id)).toEqual([undefined, undefined, undefined, undefined, String(ids[5])]);
  });
});

test.each(["9000000000000000", "abc", "-1", "1.5"])("resuming from %j is a gap, and the stream goes on", async (id) => {
  const { bus, base } = await freshGateway();
  const old = await bus.publish("t", "old");
  const stream = await liveStream(`${base}/events?topic=t`, from(id));
  await bus.publish("t", "new");
  await expect.poll(() => stream.data).toEqual(["new"]);
  expect(stream.frames.slice(0, 2)).toMatchObject([
    { event: "pgcast:open", id: undefined },
    { event: "pgcast:gap", id: String(old.id), data: '{"reason":"unknown_cursor"}' },
  ]);
});

test("history pages by its cursor, in the library and over HTTP alike", async () => {
  const { bus, base } = await freshGateway();
  await publishAll(
    bus,
    fromTo(1, 10).map((n) => [n % 2 ? "odd" : "even", n]),
  );
  const first = await bus.history("odd", { limit: 3 });
  expect(first).toMatchObject({ events: [{ data: 1 }, { data: 3 }, { data: 5 }], gap: false, more: true });
  expect((await call("GET", `${base}/history?topic=odd&limit=3`)).body).toEqual(first);
  expect(await bus.history("odd", { since: first.cursor })).toMatchObject({
    events: [{ data: 7 }, { data: 9 }],
    cursor: await bus.cursor(),
    more: false,
  });
  expect(await bus.history("odd", { since: 9e15 })).toMatchObject({ events: [], gap: true });
});
