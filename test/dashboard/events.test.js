import { describe, expect, test } from "vitest";
import { rawJson } from "../../src/index.ts";
import { chromiumPath } from "../support/browser.js";
import { freshGateway, startGateway } from "../support/gateway.js";
import { BIG, HTML, HTML_TOPIC, textOf, useBrowser } from "./visit.js";

const numbered = (topic, from, count) => Array.from({ length: count }, (_, n) => ({ topic, data: { n: from + n } }));

describe.skipIf(!chromiumPath)("the events page", () => {
  const visit = useBrowser();
  const newest = (page) => page.getByRole("option").first();

  test("an empty database leads to a first event, by a button or by SQL for its own schema", async () => {
    const { base, sql } = await freshGateway({}, { schema: "tenant_a" });
    const page = await visit(base);
    await page.getByRole("link", { name: "Publish one" }).click();
    await textOf(page.panel("Tail")).toContain(`curl ${base}/topics/orders.created -d '{"total":42}'`);
    const statement = await page.getByRole("figure", { name: "From SQL" }).locator("pre").innerText();
    await page.press("Publish a test event");
    await textOf(newest(page)).toContain("hello.world");
    await sql.unsafe(statement);
    await textOf(newest(page)).toContain("orders.created");
    await textOf(page.panel("Tail")).not.toContain("first event");
  });

  test("HTML in a topic, payload or header stays text, and numbers keep their digits, live and in history", async () => {
    const { base, bus } = await freshGateway();
    const page = await visit(`${base}/#/events`);
    const data = `{"id":${BIG},"price":1.10,"none":[],${JSON.stringify(HTML)}:[${JSON.stringify(`${HTML}\\`)},{}]}`;
    await bus.publish(HTML_TOPIC, rawJson(data), { headers: { note: HTML } });
    for (const view of ["", "?until=2200-01-01T00:00"]) {
      await page.goto(`${base}/#/events${view}`);
      await textOf(page.panel("Tail")).toContain(view ? "Up to 2200-01-01" : "Following");
      await textOf(newest(page)).toContain(`${HTML_TOPIC} {"id":${BIG},"price":1.10`);
      await newest(page).click();
      await textOf(page.panel("Event")).toContain(HTML_TOPIC);
      await textOf(page.getByRole("figure", { name: "Headers" })).toContain(JSON.stringify(HTML));
      expect(await page.getByRole("figure", { name: "Data" }).locator("pre").textContent()).toBe(
        JSON.stringify(JSON.parse(data), null, 2)
          .replace(/9007\d+/, BIG)
          .replace("1.1,", "1.10,"),
      );
      await page.press("Close");
    }
  });

  test("the tail follows a pattern, holds still while paused, and explains a wrong pattern", async () => {
    const { base, bus } = await freshGateway();
    await bus.publishBatch([...numbered("orders.paid", 1, 1), ...numbered("other", 0, 1)]);
    const page = await visit(`${base}/#/events`);
    await textOf(newest(page)).toContain("other");
    await page.getByLabel("Pattern").fill("orders.#, users.*");
    await page.press("Show");
    await textOf(newest(page)).toContain('{"n":1}');
    await page.press("Pause");
    await bus.publishBatch([...numbered("users.left", 2, 2), ...numbered("other", 0, 1)]);
    await textOf(page.panel("Tail")).toContain("Paused 2 newer");
    expect(await page.getByRole("option").count()).toBe(1);
    await page.press("Resume");
    await textOf(page.getByRole("option").locator("span")).toBe('{"n":3} {"n":2} {"n":1}');

    await page.getByLabel("Pattern").fill("orders.>");
    await page.press("Show");
    await textOf(page.getByRole("alert")).toContain('Use "orders.#"');
  });

  test("history pages back to the first event, and the keyboard walks through it", async () => {
    const { base, bus } = await freshGateway();
    await bus.publishBatch(numbered("a", 1, 250));
    const page = await visit(`${base}/#/events`);
    const data = page.getByRole("figure", { name: "Data" });
    await textOf(newest(page)).toContain('{"n":250}');
    await page.getByRole("listbox").press("ArrowDown");
    await textOf(data).toContain('"n": 250');
    await page.keyboard.press("End");
    await textOf(data).toContain('"n": 151');
    await page.press("Load older");
    await expect.poll(() => page.getByRole("listbox").evaluate((list) => list.offsetHeight / 28)).toBe(250);
    await page.getByRole("listbox").press("ArrowDown");
    await textOf(data).toContain('"n": 150');
    await page.keyboard.press("End");
    await textOf(data).toContain('"n": 1 ');
    await page.press("Load older");
    await textOf(page.panel("Tail")).toContain("nothing older");
  });

  test("a flood leaves only the rows in view on the page, and a bounded list behind them", async () => {
    const { base, bus } = await freshGateway();
    const page = await visit(`${base}/#/events`);
    await textOf(page.panel("Tail")).toContain("first event");
    await bus.publishBatch(numbered("a", 1, 6000));
    await textOf(newest(page)).toContain('{"n":6000}');
    expect(await page.getByRole("option").count()).toBeLessThan(50);
    expect(await page.getByRole("listbox").evaluate((list) => list.offsetHeight / 28)).toBe(5000);
  });

  test("the page says when the gateway is gone, and then shows what it missed", async () => {
    const { base, bus, server } = await freshGateway();
    await bus.publish("a", 1);
    const page = await visit(`${base}/#/events`);
    await textOf(newest(page)).toContain("a 1");
    await server.close({ timeout: "1s" });
    await textOf(page.getByRole("banner")).toContain("Reconnecting");
    await bus.publish("a", 2);
    await startGateway(bus, { port: server.port });
    await textOf(page.getByRole("option").locator("span")).toBe("2 1");
    await textOf(page.getByRole("alert")).toBe("");
  });

  test("the form publishes the data as typed, and says what is wrong with it", async () => {
    const { base, bus } = await freshGateway();
    const page = await visit(`${base}/#/events`);
    const form = page.panel("Publish");
    async function publish(topic, data) {
      await form.getByLabel("Topic").fill(topic);
      await form.getByLabel("Data").fill(data);
      await page.press("Publish", form);
    }
    await publish("a", '1,"topic":"b"');
    await textOf(form.getByRole("alert")).toContain("The data is not JSON");
    await publish("a.*", "1");
    await textOf(form.getByRole("alert")).toContain("is not a topic");
    await form.getByText("Headers and key").click();
    await form.getByLabel("Headers").fill('{"by":"hand"}');
    await publish("a/b?c", `{\n  "id": ${BIG}\n}`);
    await textOf(form).toContain("Published as");
    const { events } = await bus.history("#");
    expect(events.map(({ topic, json, headers }) => [topic, json, headers])).toEqual([
      ["a/b?c", `{"id": ${BIG}}`, { by: "hand" }],
    ]);
  });

  test("the routing tester names the queues and bindings that a topic reaches, and publishes nothing", async () => {
    const { base, bus } = await freshGateway();
    await bus.queue("emails").create({ bindings: ["orders.#", "users.*"] });
    await bus.queue("audit").create({ bindings: ["*.paid"] });
    const page = await visit(`${base}/#/events`);
    await page.getByLabel("Topic to route").fill("orders.eu.paid");
    await textOf(page.panel("Test routing").getByRole("listitem")).toBe("emails orders.#");
    await page.getByLabel("Topic to route").fill("nothing");
    await textOf(page.panel("Test routing")).toContain("No queue is bound");
    expect((await bus.history("#")).events).toEqual([]);
  });
});
