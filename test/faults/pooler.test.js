import { describe, expect, onTestFinished, test } from "vitest";
import { freshDatabase } from "../support/database.js";
import { NO_POLL, openBus, startGateway } from "../support/gateway.js";
import { range } from "../support/lists.js";
import { call, liveStream } from "../support/stream.js";
import { PGBOUNCER, startPgBouncer } from "./pgbouncer.js";
import { follow, proxyTo, retrying, setDefault, terminateBackends } from "./setup.js";

async function behindPgBouncer(isolation = "read committed", poolSize = 3) {
  const { url, sql } = await freshDatabase();
  await setDefault(sql, "default_transaction_isolation", isolation);
  const pooler = await startPgBouncer(url, { poolSize });
  onTestFinished(pooler.stop);
  return { direct: url, pooled: pooler.url, sql, pooler };
}

describe.skipIf(!PGBOUNCER)("behind PgBouncer in transaction mode", () => {
  test.each([
    ["by polling", () => ({})],
    ["by polling, where the default is serializable", () => ({}), "serializable"],
    ["with no poll, given a direct URL to listen on", (listenUrl) => ({ listenUrl, ...NO_POLL })],
  ])("a gateway and a worker migrate, publish and deliver %s", async (_, options, isolation) => {
    const { direct, pooled, sql } = await behindPgBouncer(isolation);
    const [front, back] = [await openBus(pooled, options(direct)), await openBus(pooled, options(direct))];
    const { url } = await startGateway(front);
    await back.queue("jobs").create({ bindings: ["asked"] });
    const answer = async ({ data }, { tx }) => {
      const [{ doubled }] = await tx`select 2 * ${data}::int as doubled`;
      await back.publish("answered", doubled, { tx });
    };
    await back.work("jobs", answer, { transactional: true, concurrency: 4 });
    const stream = await liveStream(`${url}/events?topic=answered`);

    await Promise.all(range(10).map((n) => call("POST", `${url}/topics/asked`, n)));
    await sql`select pgcast.publish('asked', '10')`;
    await expect.poll(() => stream.data.toSorted((a, b) => a - b)).toEqual(range(11).map((n) => 2 * n));
    expect([...front.errors, ...back.errors]).toEqual([]);
  });

  test("a listenUrl that leads through it too is reported, takes no lock, and the bus polls", async () => {
    const { pooled, sql } = await behindPgBouncer();
    const bus = await openBus(pooled, { listenUrl: pooled });
    const seen = await follow(bus);
    await sql`select pgcast.publish('news', '1')`;
    await expect.poll(() => seen.data).toEqual([1]);
    await expect.poll(() => bus.errors).toMatchObject([{ error: { message: expect.stringContaining("pooler") } }]);
    await bus.close();
    expect(
      await sql`select from pg_locks where locktype = 'advisory' and classid = pgcast.lock_space()::oid`,
    ).toHaveLength(0);
  });

  test("a bus gets over the loss of the connections on either side, and sends no cancel request", async () => {
    // PgBouncer keeps a server connection for each client that vanishes in mid-transaction, until TCP keepalive fails.
    // Through this proxy it never does, so PgBouncer gets more connections than the bus can strand.
    const { pooled, sql, pooler } = await behindPgBouncer("repeatable read", 12);
    const proxy = await proxyTo(pooled);
    const bus = await openBus(proxy.url);
    const seen = await follow(bus);
    for (const [n, fault] of [() => terminateBackends(sql), proxy.cut, proxy.forget].entries()) {
      await fault();
      await retrying(() => bus.publish("news", n, { key: `${n}` }));
    }
    await expect.poll(() => seen.data).toEqual(range(3));
    await bus.close();
    await pooler.stop();
    expect(await pooler.ended).not.toContain("cancel");
  });
});
