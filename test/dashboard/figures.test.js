import { describe, expect, onTestFinished, test } from "vitest";
import { chromiumPath } from "../support/browser.js";
import { freshGateway, openBus, startGateway } from "../support/gateway.js";
import { textOf, useBrowser } from "./visit.js";

const total = (values) => values.reduce((sum, value) => sum + value, 0);

/** Opens a stream until the test ends. */
async function listen(base, topic) {
  const response = await fetch(`${base}/events?topic=${topic}`);
  onTestFinished(() => response.body.cancel().catch(() => {}));
}

test("one gateway gives the traffic of all, from before anybody watched, and watching publishes nothing", async () => {
  const { base, bus, url, sql } = await freshGateway();
  const other = await startGateway(await openBus(url));
  await Promise.all([listen(base, "a"), listen(other.url, "a"), listen(other.url, "a"), listen(other.url, "b")]);
  await bus.publishBatch([1, 2, 3].map((data) => ({ topic: "a", data })));
  await sql`select pgcast.publish('a', '4')`;

  await expect
    .poll(
      async () => {
        const { published, gateways } = await (await fetch(`${base}/dashboard/figures`)).json();
        return [total(published), ...gateways.map((one) => [one.live, one.connections.at(-1), total(one.deliveries)])];
      },
      { interval: 250 },
    )
    .toEqual([4, [true, 1, 4], [true, 3, 8]]);
  expect((await sql`select count(*)::integer from pgcast.log`)[0].count).toBe(4);
});

test("a gateway writes its figures only while they are watched", async () => {
  const { base, bus, sql } = await freshGateway();
  const { db } = bus.parts;
  const value = db.value.bind(db);
  let checks = 0;
  db.value = (expression, ...rest) => {
    if (expression.includes("pgcast.watch")) checks++;
    return value(expression, ...rest);
  };
  const reports = () => sql`select seen_at from pgcast.gateways`.then((rows) => rows.length);
  await listen(base, "a");
  await (await fetch(`${base}/dashboard/figures`)).text();
  expect(await reports()).toBe(1);

  await sql`update pgcast.watch set ends_at = now()`;
  // The check that finds the watch over begins only when the report before it is done.
  const before = checks;
  await expect.poll(() => checks).toBeGreaterThan(before);
  await sql`delete from pgcast.gateways`;
  await expect.poll(() => checks).toBeGreaterThan(before + 1);
  expect(await reports()).toBe(0);
});

describe.skipIf(!chromiumPath)("the overview", () => {
  const visit = useBrowser();

  test("it charts connections and depth, and names a paused queue and a sequencer that has stopped", async () => {
    const { base, bus, sql } = await freshGateway({}, { maintenance: false });
    await Promise.all([listen(base, "a"), listen(base, "a")]);
    await bus.queue("emails").create();
    await bus.queue("emails").sendBatch([{ data: 1 }, { data: 2 }, { data: 3 }]);
    await bus.queue("emails").pause();
    await sql`select pgcast.publish('a', to_jsonb(n)) from generate_series(1, 7) as n`;
    const page = await visit(base);
    await textOf(page.panel("Connections")).toBe("Connections 2 on 1 gateway");
    await textOf(page.panel("Queue depth")).toContain("3 messages emails 3");
    await textOf(page.panel("Sequencer lag")).toContain(" 7 events waiting");
    await textOf(page.getByRole("list", { name: "What needs attention" })).toMatch(
      /sequencer has not moved for .* emails is paused/,
    );
    await sql`select pgcast.maintain()`;
    await textOf(page.getByRole("list", { name: "What needs attention" })).toBe("emails is paused");
  });
});
