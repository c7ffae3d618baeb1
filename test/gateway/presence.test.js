import { expect, test } from "vitest";
import { Attendance } from "../../src/streams/presence.ts";
import { startServe } from "../support/cli.js";
import { freshBus, freshGateway, openBus, startGateway } from "../support/gateway.js";
import { call, liveStream } from "../support/stream.js";
import { as, secret } from "./setup.js";

const enter = async (base, sub, query = "topic=room&presence=1") =>
  liveStream(`${base}/events?${query}`, await as({ sub, subscribe: ["#"] }));
const membersOf = async (bus, topic = "room") => (await bus.presence(topic)).map(({ member }) => member).sort();
const changesOf = async (bus) =>
  (await bus.history("$presence.#")).events.map(({ data }) => `${data.member} ${data.type}`);
const attending = async (sql) => (await sql`select from pgcast.attendance`).length;

test("tabs on several gateways are one member, who leaves with the last of them", async () => {
  const options = { secret, presenceGrace: 0 };
  const { base, bus, url, sql } = await freshGateway(options);
  const other = await startGateway(await openBus(url), options);
  const tabs = [await enter(base, "ada"), await enter(base, "ada"), await enter(other.url, "ada")];
  await expect.poll(() => attending(sql)).toBe(2);
  const bo = await enter(other.url, "bo b'\"");
  await enter(base, "lurker", "topic=room&presence=0");
  await expect.poll(() => membersOf(bus)).toEqual(["ada", "bo b'\""]);

  for (const tab of tabs.slice(0, 2)) tab.close();
  await expect.poll(() => attending(sql)).toBe(2);
  bo.close();
  await expect.poll(() => membersOf(bus)).toEqual(["ada"]);
  tabs[2].close();

  await expect.poll(() => changesOf(bus)).toEqual(["ada join", "bo b'\" join", "bo b'\" leave", "ada leave"]);
});

test("a brief reconnect, to another gateway too, is no leave", async () => {
  const options = { secret, presenceGrace: "1h" };
  const { base, server, bus, url, sql } = await freshGateway(options);
  const other = await startGateway(await openBus(url), options);
  const leaving = async () => (await sql`select from pgcast.members where leaves_at is not null`).length;
  await enter(base, "ada");
  await expect.poll(() => membersOf(bus)).toEqual(["ada"]);

  await server.close();
  expect([await leaving(), await membersOf(bus)]).toEqual([1, ["ada"]]);
  await enter(other.url, "ada");

  await expect.poll(leaving).toBe(0);
  expect(await changesOf(bus)).toEqual(["ada join"]);
});

test("closing the bus reports who was there, with time for the retry that they were given", async () => {
  const { base, bus, sql } = await freshGateway({ secret, presenceGrace: 0 });
  await enter(base, "ada");
  await expect.poll(() => attending(sql)).toBe(1);
  const [{ now }] = await sql`select now()`;

  await bus.close();

  const [{ leaves_at }] = await sql`select leaves_at from pgcast.members`;
  expect(leaves_at - now).toBeGreaterThanOrEqual(2000);
  expect([await attending(sql), bus.errors]).toEqual([0, []]);
});

test("presence may name some of a stream's topics, also under a wildcard", async () => {
  const { base, bus } = await freshGateway({ secret });
  await enter(base, "ada", "topic=rooms.*,news&presence=rooms.a&presence=rooms.b");
  await enter(base, "bo", "topic=1,news&presence=1");

  const everyone = () => Promise.all(["rooms.a", "rooms.b", "1", "news"].map((topic) => membersOf(bus, topic)));
  await expect.poll(everyone).toEqual([["ada"], ["ada"], ["bo"], []]);
});

test("the list and the events after its cursor add up to who is there, whenever it is taken", async () => {
  const { base, bus } = await freshGateway({ secret });
  const admin = await as({ admin: true });
  const names = Array.from({ length: 8 }, (_, n) => `user${n}`);
  const lists = [];
  for (const name of names) {
    const [{ body }] = await Promise.all([call("GET", `${base}/presence/room`, undefined, admin), enter(base, name)]);
    lists.push(body);
  }
  await expect.poll(() => membersOf(bus)).toEqual(names);
  lists.push((await call("GET", `${base}/presence/room`, undefined, admin)).body);

  for (const { members, cursor } of lists) {
    const { events } = await bus.history("$presence.room.*", { since: cursor });
    expect(new Set([...members, ...events.map(({ data }) => data)].map(({ member }) => member))).toEqual(
      new Set(names),
    );
  }
  expect((await bus.history("$presence.room.*", { since: lists.at(-1).cursor })).events).toEqual([]);
});

test("the members of a killed gateway leave, and a bound queue hears of it once", async () => {
  const { base, bus, url, sql } = await freshGateway({ secret });
  const hook = bus.queue("disconnects");
  await hook.create({ bindings: ["$presence.#.leave"] });
  const doomed = await startServe(["--database-url", url], { env: { PGCAST_SECRET: secret } });
  await Promise.all([enter(doomed.base, "ada"), enter(doomed.base, "bo"), enter(base, "bo")]);
  await expect.poll(() => attending(sql)).toBe(3);

  doomed.child.kill("SIGKILL");

  const messages = await hook.read({ limit: 10, wait: "40s" });
  expect(messages).toMatchObject([
    { topic: "$presence.room.leave", data: { type: "leave", topic: "room", member: "ada" } },
  ]);
  expect([await membersOf(bus), await hook.read()]).toEqual([["bo"], []]);
  expect(await sql`select from pgcast.hosts`).toHaveLength(1);
});

test("a crowd is reported whole, and again with no leave after its gateway was taken for dead", async () => {
  const { bus, sql } = await freshBus({ maintenance: false });
  const { db, reporter, signal } = bus.parts;
  const attendance = new Attendance(db, reporter, 0, signal);
  const leaves = Array.from({ length: 2100 }, (_, n) => attendance.join(["room"], `user${n}`));
  await expect.poll(() => attending(sql)).toBe(2100);

  await sql.begin(async (tx) => {
    await tx`select pg_advisory_xact_lock(pgcast.lock_space(), pgcast.lock_number('presence'))`;
    await tx`update pgcast.hosts set seen_at = now() - interval '1 hour'`;
    await tx`select pgcast.tidy_presence()`;
    expect(await attending(tx)).toBe(0);
  });

  await expect.poll(() => attending(sql)).toBe(2100);
  expect(await sql`select from pgcast.members where leaves_at is null`).toHaveLength(2100);
  for (const leave of leaves) leave();
  await attendance.settled();
  expect([await attending(sql), bus.errors]).toEqual([0, []]);
});

test("a report that arrives after a later one changes nothing", async () => {
  const { bus, sql } = await freshBus({ maintenance: false });
  const host = crypto.randomUUID();
  const ada = [{ topic: "room", member: "ada" }];
  await sql`select pgcast.report_presence(${host}, 2, '[]', ${sql.json(ada)}::json, '0')`;
  await sql`select pgcast.report_presence(${host}, 1, ${sql.json(ada)}::json, '[]', '0')`;
  expect(await membersOf(bus)).toEqual([]);
});
