import { spawnSync } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { createMetrics, serveMetrics, signToken } from "../../src/gateway/index.ts";
import { giveUp } from "../../src/index.ts";
import { startCli, startNode } from "../support/cli.js";
import { freshDatabase } from "../support/database.js";
import { freshBus, freshGateway, openBus, SECRET, startGateway } from "../support/gateway.js";
import { findProgram } from "../support/programs.js";
import { startProxy } from "../support/proxy.js";
import { call, liveStream, openStream } from "../support/stream.js";
import { parseSeries, scrape } from "./scrape.js";

const promtool = findProgram("promtool");
const read = (path) => readFileSync(new URL(`../../${path}`, import.meta.url), "utf8");
const seriesOf = async (bus) => parseSeries(await createMetrics(bus).text());

function runPromtool(args, input) {
  const { status, stdout, stderr } = spawnSync(promtool, args, { input, encoding: "utf8" });
  expect(status, stdout + stderr).toBe(0);
}

/** A scrape of a gateway that has every kind of series. */
async function scrapeEverything() {
  const { bus, base } = await freshGateway();
  await bus.queue("jobs").create();
  await bus.queue("jobs").send(1);
  await bus.work("jobs", () => {});
  await expect
    .poll(() => scrape(`${base}/metrics`))
    .toHaveProperty(['pgcast_handler_duration_seconds_count{queue="jobs"}']);
  return call("GET", `${base}/metrics`);
}

let scraped;
async function fullScrape() {
  scraped ??= await scrapeEverything();
  return scraped;
}

test.skipIf(!promtool)("promtool finds nothing wrong with a scrape", async () => {
  const { text, headers } = await fullScrape();
  expect(headers.get("content-type")).toMatch(/^text\/plain; version=0\.0\.4/);
  runPromtool(["check", "metrics"], text);
});

test.skipIf(!promtool)("the example alerts fire on trouble and stay quiet without it", () => {
  runPromtool(["check", "rules", "deploy/prometheus/alerts.yml"]);
  runPromtool(["test", "rules", "test/operations/alerts.test.yml"]);
});

test("the manual lists exactly the metrics that there are, and the alerts use no others", async () => {
  const names = [...(await fullScrape()).text.matchAll(/^# TYPE (\S+)/gm)].map(([, name]) => name).sort();
  const listed = [...read("docs/monitoring.md").matchAll(/^\| `(pgcast_\w+)/gm)].map(([, name]) => name);
  expect(listed.sort()).toEqual(names);
  const alerted = read("deploy/prometheus/alerts.yml").match(/pgcast_\w+/g);
  expect(names).toEqual(expect.arrayContaining(alerted.map((name) => name.replace(/_bucket$/, ""))));
});

test("events are counted in and out, and no series names a topic", async () => {
  const { bus, base, sql } = await freshGateway();
  const streams = [await liveStream(`${base}/events?topic=orders.*`), await liveStream(`${base}/events?topic=**`)];
  await bus.publish("orders.created", 1, { key: "once" });
  await bus.publish("orders.created", 1, { key: "once" });
  await call("POST", `${base}/topics/users.created`, {});
  await sql`select pgcast.publish('orders.paid', '3')`;
  await expect.poll(() => streams.map((stream) => stream.events.length)).toEqual([2, 3]);

  const series = await scrape(`${base}/metrics`);
  expect(series).toMatchObject({
    pgcast_connections: 2,
    pgcast_events_published_total: 2,
    pgcast_events_read_total: 3,
    pgcast_events_delivered_total: 5,
    pgcast_delivery_latency_seconds_count: 3,
    'pgcast_delivery_latency_seconds_bucket{le="10"}': 3,
    pgcast_database_up: 1,
  });
  expect(series.pgcast_delivery_latency_seconds_sum).toBeGreaterThan(0);
  expect(Object.keys(series).join()).not.toMatch(/orders|users/);
});

test("replays, gaps, refusals and closes are counted by their reasons", async () => {
  const { bus, base, server } = await freshGateway({ maxConnections: 2 });
  await bus.publishBatch([1, 2, 3].map((data) => ({ topic: "a", data })));
  const replaying = await liveStream(`${base}/events?topic=a&replay=all`);
  await liveStream(`${base}/events?topic=b`, { "last-event-id": "nonsense" });
  await (await openStream(`${base}/events?topic=a`)).control("close");
  replaying.close();
  await expect.poll(() => seriesOf(bus)).toMatchObject({ pgcast_connections: 1 });
  await server.close();

  const series = await seriesOf(bus);
  const replayed = (source) => series[`pgcast_events_replayed_total{source="${source}"}`];
  expect(replayed("memory") + replayed("database")).toBe(3);
  expect(series).toMatchObject({
    pgcast_connections: 0,
    'pgcast_gaps_total{reason="unknown_cursor"}': 1,
    'pgcast_gaps_total{reason="trimmed"}': 0,
    'pgcast_connections_refused_total{reason="full"}': 1,
    'pgcast_connections_closed_total{reason="gone"}': 1,
    'pgcast_connections_closed_total{reason="draining"}': 1,
  });
});

test("a queue's series follow its messages and its handlers, and go when it is dropped", async () => {
  const { bus } = await freshBus();
  createMetrics(bus);
  const queue = bus.queue("jobs");
  await queue.create({ backoffMin: "1h", backoffMax: "1h" });
  await queue.sendBatch(["done", "fail", "give up", "hang"].map((data) => ({ data })));
  const handlers = {
    done() {},
    fail: () => Promise.reject(new Error("no")),
    "give up": () => giveUp("never"),
    hang: (signal) => once(signal, "abort"),
  };
  const worker = await bus.work("jobs", ({ data }, { signal }) => handlers[data](signal), { concurrency: 5 });
  await expect
    .poll(() => seriesOf(bus))
    .toMatchObject({
      'pgcast_worker_slots{state="busy"}': 1,
      'pgcast_worker_slots{state="free"}': 4,
      'pgcast_handler_calls_total{queue="jobs",result="done"}': 1,
      'pgcast_handler_calls_total{queue="jobs",result="failed"}': 1,
      'pgcast_handler_calls_total{queue="jobs",result="gave_up"}': 1,
      'pgcast_handler_duration_seconds_count{queue="jobs"}': 3,
      'pgcast_queue_messages{queue="jobs",state="running"}': 1,
      'pgcast_queue_messages{queue="jobs",state="delayed"}': 1,
      'pgcast_queue_dead_letters{queue="jobs"}': 1,
      'pgcast_queue_sent_total{queue="jobs"}': 4,
      'pgcast_queue_failures_total{queue="jobs"}': 2,
      'pgcast_queue_finished_total{queue="jobs",outcome="acked"}': 1,
    });

  await worker.stop({ timeout: 0 });
  await queue.send("late", { runAt: new Date(Date.now() - 60_000) });
  expect((await seriesOf(bus))['pgcast_queue_oldest_age_seconds{queue="jobs"}']).toBeGreaterThanOrEqual(59);
  await queue.drop();
  expect(Object.keys(await seriesOf(bus)).join()).not.toContain("jobs");
});

test("handlers of very many queues share one series past the first 200", async () => {
  const { bus } = await freshBus();
  createMetrics(bus);
  for (let number = 0; number < 203; number++) {
    await bus.queue(`q${number}`).create();
    await bus.queue(`q${number}`).send(number);
  }
  await bus.work("q*", () => {}, { concurrency: 50 });
  await expect
    .poll(() => seriesOf(bus), { interval: 200 })
    .toMatchObject({ 'pgcast_handler_duration_seconds_count{queue="(other)"}': 3 });
});

test("an outbox that nobody sequences and a transaction left open both show", async () => {
  const { bus, sql } = await freshBus({ maintenance: false, schema: "other" });
  await sql`select other.publish('a', to_jsonb(n)) from generate_series(1, 7) n`;
  await sql.begin("isolation level repeatable read", async (tx) => {
    await tx`select pg_sleep(0.2)`;
    expect(await seriesOf(bus)).toMatchObject({ pgcast_outbox_backlog: 7, pgcast_outbox_stuck_seconds: 0 });
    await bus.queue("jobs").create();
    const series = await seriesOf(bus);
    expect(series.pgcast_outbox_stuck_seconds).toBeGreaterThan(0);
    expect(series.pgcast_oldest_transaction_seconds).toBeGreaterThanOrEqual(0.2);
    expect(series.pgcast_vacuum_held_back_transactions).toBeGreaterThan(0);
    expect(series['pgcast_table_size_bytes{table="outbox"}']).toBeGreaterThan(0);
  });
  await sql`select other.maintain()`;
  expect(await seriesOf(bus)).toMatchObject({ pgcast_outbox_backlog: 0, pgcast_outbox_stuck_seconds: 0 });
});

test("a scrape is whole while transactional handlers hold all the connections that they may", async () => {
  const { bus } = await freshBus({ poolSize: 3 });
  await bus.queue("jobs").create();
  await bus.queue("jobs").sendBatch([1, 2, 3, 4].map((data) => ({ data })));
  let running = 0;
  const hang = (_, { signal }) => {
    running++;
    return once(signal, "abort");
  };
  await bus.work("jobs", hang, { concurrency: 4, transactional: true });
  await expect.poll(() => running).toBe(2);
  const series = await seriesOf(bus);
  expect(series).toMatchObject({ pgcast_database_up: 1, pgcast_pool_max_connections: 3, pgcast_queues: 1 });
  expect(series['pgcast_pool_connections{state="busy"}']).toBeGreaterThanOrEqual(2);
});

test("with the database silent, a scrape says so and keeps the process's own series", async () => {
  const { url } = await freshDatabase();
  const proxy = await startProxy(Number(new URL(url).port));
  onTestFinished(() => proxy.close());
  const bus = await openBus(Object.assign(new URL(url), { port: proxy.port }).href);
  const server = await startGateway(bus);
  await bus.publish("a", 1);
  proxy.blackhole();
  const series = await scrape(`${server.url}/metrics`);
  proxy.blackhole(false);
  expect(series).toMatchObject({ pgcast_database_up: 0, pgcast_events_published_total: 1 });
  expect(series).not.toHaveProperty("pgcast_outbox_backlog");
  await expect.poll(() => scrape(`${server.url}/metrics`)).toMatchObject({ pgcast_database_up: 1 });
});

test("a gateway's metrics need an admin token", async () => {
  const { base } = await freshGateway({ secret: SECRET });
  const status = async (grants) =>
    (await call("GET", `${base}/metrics?token=${await signToken({ secret: SECRET, ...grants })}`)).status;
  expect((await call("GET", `${base}/metrics`)).status).toBe(401);
  expect(await status({ subscribe: ["#"] })).toBe(403);
  expect(await status({ admin: true })).toBe(200);
});

test("a process without a gateway serves its metrics until its bus closes", async () => {
  const { bus } = await freshBus();
  const { url } = await serveMetrics(bus, { port: 0 });
  await bus.publish("a", 1);
  expect(await scrape(url)).toMatchObject({ pgcast_events_published_total: 1 });
  expect((await call("GET", new URL("/healthz", url))).body).toEqual({ status: "ok" });
  expect((await call("GET", new URL("/queues", url))).status).toBe(404);
  await expect(serveMetrics(bus, { port: Number(new URL(url).port) })).rejects.toMatchObject({ code: "listen_failed" });
  await bus.close();
  await expect(fetch(url)).rejects.toThrow();
});

test("pgcast work serves its metrics on --metrics-port", async () => {
  const { bus, url } = await freshBus();
  await bus.queue("jobs").create();
  await bus.queue("jobs").send(1);
  const folder = mkdtempSync(join(tmpdir(), "pgcast-metrics-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  writeFileSync(join(folder, "handlers.mjs"), "export default { jobs() {} };");
  const work = startCli(["work", join(folder, "handlers.mjs"), "--database-url", url, "--metrics-port", "0"]);
  const address = () => /Metrics are at ([^\s"]+)/.exec(work.stderr)?.[1];
  await expect.poll(address).toBeDefined();
  await expect
    .poll(() => scrape(address()))
    .toMatchObject({ 'pgcast_handler_calls_total{queue="jobs",result="done"}': 1 });
  work.child.kill("SIGTERM");
  expect(await work.exited).toBe(0);
});

test("importing pgcast does not load prom-client, as importing the gateway does", async () => {
  const running = startNode([
    "--input-type=module",
    "--eval",
    `import { createRequire } from "node:module";
      const loaded = () => Object.keys(createRequire(import.meta.url).cache).some((path) => path.includes("prom-client"));
      await import("pgcast");
      const before = loaded();
      await import("pgcast/gateway");
      console.log(before, loaded());`,
  ]);
  await running.exited;
  expect(running.stdout + running.stderr).toBe("false true\n");
});
