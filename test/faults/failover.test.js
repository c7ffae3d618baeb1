import { expect, onTestFinished, test, vi } from "vitest";
import { startCluster } from "../support/cluster.js";
import { openBus, startGateway } from "../support/gateway.js";
import { range } from "../support/lists.js";
import { atPorts } from "../support/proxy.js";
import { liveStream } from "../support/stream.js";
import { follow, openPool, proxyTo, retrying } from "./setup.js";

vi.setConfig({ testTimeout: 120_000 });

async function ownCluster(options) {
  const cluster = await startCluster({ ...options, settings: { fsync: "off", ...options?.settings } });
  onTestFinished(cluster.destroy);
  return Object.assign(cluster, { sql: openPool(cluster.url) });
}

/** `url` names both, the replica first. */
async function primaryAndReplica(settings) {
  const primary = await ownCluster({ settings });
  const replica = await ownCluster({ replicaOf: primary });
  return { primary, replica, url: atPorts(primary.url, replica.port, primary.port) };
}

/** What a client gets that connects with `cursor`: the data of events, and the reasons of gaps. */
async function resume(bus, cursor) {
  const { url } = await startGateway(bus);
  const stream = await liveStream(`${url}/events?topic=news`, { "last-event-id": String(cursor) });
  stream.close();
  const told = stream.frames
    .filter(({ event }) => !event || event === "pgcast:gap")
    .map(({ data }) => JSON.parse(data));
  return told.map(({ data, reason }) => (reason ? `gap: ${reason}` : data));
}

/** Publishes "kept", lets `save` make it safe, publishes "lost", and lets `lose` take that back. */
async function expectLossToBeTold(url, { save, lose }) {
  const bus = await openBus(url);
  const seen = await follow(bus);
  const kept = await bus.publish("news", "kept");
  await save();
  const lost = await retrying(() => bus.publish("news", "lost", { key: "lost" }));
  await expect.poll(() => seen.data).toEqual(["kept", "lost"]);
  await lose();

  const next = await retrying(() => bus.publish("news", "next", { key: "next" }));
  expect(next.id).toBeGreaterThan(lost.id);
  await expect.poll(() => seen.data).toEqual(["kept", "lost", "gap: unknown_cursor", "next"]);
  // Newer events have passed the lost cursor by now, and a process that started since never saw it.
  for (const gateway of [bus, await openBus(url)]) {
    expect(await resume(gateway, lost.id)).toEqual(["gap: unknown_cursor", "next"]);
    expect(await resume(gateway, kept.id)).toEqual(["next"]);
  }
}

test("failover to a synchronous replica loses nothing that was acknowledged, and no client notices", async () => {
  const { primary, replica, url } = await primaryAndReplica({ synchronous_standby_names: "replica" });
  const bus = await openBus(url);
  await bus.queue("jobs").create({ bindings: ["news"] });
  const seen = await follow(bus);
  const ids = [];
  const publishing = (async () => {
    for (const n of range(40)) ids.push((await retrying(() => bus.publish("news", n, { key: `${n}` }))).id);
  })();
  await expect.poll(() => ids.length, { interval: 1 }).toBeGreaterThan(5);
  await primary.crash();
  await replica.sql`select pg_promote()`;
  await publishing;

  await expect.poll(() => seen).toEqual({ ids, data: range(40) });
  expect((await bus.queue("jobs").read({ limit: 99 })).map(({ data }) => data)).toEqual(range(40));
});

test("after failover to a replica that lagged, ids are not reused and a lost cursor gets a gap", async () => {
  const { primary, replica, url } = await primaryAndReplica();
  await expectLossToBeTold(url, {
    async save() {
      await expect.poll(() => replica.sql`select from pgcast.log`).toHaveLength(1);
      await replica.stop();
    },
    async lose() {
      await primary.crash();
      await replica.start();
      await replica.sql`select pg_promote()`;
    },
  });
});

test("after a restore from backup, ids are not reused and a lost cursor gets a gap", async () => {
  const cluster = await ownCluster();
  await expectLossToBeTold(cluster.url, { save: cluster.backUp, lose: cluster.restore });
});

test("connections stay off a standby, and leave one that a single address has stopped leading to", async () => {
  const { primary, replica, url } = await primaryAndReplica();
  const choosy = await openBus(`${url}?target_session_attrs=read-write`);
  await choosy.queue("jobs").create();
  await expect.poll(() => replica.sql`select from pgcast.queues`).toHaveLength(1);

  const address = await proxyTo(replica.url);
  const bus = await openBus(address.url);
  await expect(bus.publish("news", 1)).rejects.toMatchObject({ code: "unavailable" });
  await expect(bus.queue("jobs").read()).rejects.toMatchObject({ code: "unavailable" });
  address.retarget(primary.port);

  await retrying(() => bus.publish("news", 1));
  const onStandby = () => replica.sql`select from pg_stat_activity where application_name = 'pgcast'`;
  await expect.poll(onStandby).toHaveLength(0);
});
