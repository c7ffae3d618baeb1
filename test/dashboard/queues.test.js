import { describe, expect, test } from "vitest";
import { rawJson } from "../../src/index.ts";
import { chromiumPath } from "../support/browser.js";
import { freshGateway } from "../support/gateway.js";
import { BIG, HTML, HTML_TOPIC, kill, textOf, useBrowser } from "./visit.js";

describe.skipIf(!chromiumPath)("the queue pages", () => {
  const visit = useBrowser();

  async function setup(count) {
    const fresh = await freshGateway();
    const queue = fresh.bus.queue("mail:eu");
    await queue.create({ bindings: ["#"] });
    for (let n = 0; n < count; n++)
      await fresh.bus.publish(HTML_TOPIC, rawJson(`{"id":${BIG},"html":${JSON.stringify(HTML)}}`));
    return { ...fresh, queue, stats: () => expect.poll(() => queue.stats()) };
  }

  test("the overview leads to a dead letter, whose error and data are text, and it can be redriven", async () => {
    const { base, queue, stats } = await setup(2);
    await kill(queue, HTML);
    const page = await visit(base);
    await page.getByRole("link", { name: "mail:eu has 2 dead letters" }).click();
    const [first] = await queue.peek({ state: "dead" });
    await page.press(`› ${first.id}`);
    await textOf(page.getByRole("figure", { name: "Last error" })).toContain(HTML);
    await textOf(page.getByRole("figure", { name: "Data" })).toContain(`"id": ${BIG}, "html": ${JSON.stringify(HTML)}`);
    await textOf(page.panel("Messages")).toContain(HTML_TOPIC);
    await page.press("Redrive");
    await stats().toMatchObject({ ready: 1, dead: 1 });
    expect((await queue.peek())[0].id).toBe(first.id);
    await page.press("Redrive all");
    await stats().toMatchObject({ ready: 2, dead: 0 });
    await textOf(page.panel("Messages")).toContain("No dead messages");
  });

  test("purging and discarding ask first, and Cancel, Escape or a second Enter destroys nothing", async () => {
    const { base, queue, stats } = await setup(2);
    await kill(queue, "no");
    await queue.sendBatch([{ data: 1 }, { data: 2 }, { data: 3 }]);
    const page = await visit(`${base}/#/queues/mail%3Aeu?state=dead`);
    const dialog = page.getByRole("dialog");
    const writes = () => page.urls.filter((url) => /purge|discard/.test(url));
    for (const name of ["Purge", "Discard all"]) {
      const button = page
        .getByRole("button", { name, exact: true, disabled: false })
        .and(page.locator("[aria-busy=false]"));
      for (const decline of [
        () => page.press("Cancel"),
        () => dialog.press("Escape"),
        () => page.keyboard.press("Enter"),
      ]) {
        await button.press("Enter");
        await textOf(dialog).toContain(`${name === "Purge" ? 3 : 2} at the moment`);
        await decline();
        await dialog.waitFor({ state: "hidden" });
      }
    }
    expect(writes()).toEqual([]);

    await page.press("Purge");
    await page.press("Purge", dialog);
    await stats().toMatchObject({ ready: 0, dead: 2 });
    await page.getByText("Purged 3 messages.").waitFor();
    await page.press("Discard all");
    await page.press("Discard", dialog);
    await stats().toMatchObject({ dead: 0 });
  });

  test("a queue can be paused and resumed, and a waiting message hurried or deleted", async () => {
    const { base, queue, stats } = await setup(0);
    const { id } = await queue.send("later", { delay: "1h" });
    const page = await visit(`${base}/#/queues`);
    await textOf(page.getByRole("row", { name: "mail:eu" })).toMatch(/^mail:eu # 0 1 0 0/);
    await page.getByRole("link", { name: "mail:eu" }).click();
    await page.press("Pause");
    await stats().toMatchObject({ paused: true });
    await page.press("Resume");
    await stats().toMatchObject({ paused: false });

    await page.getByRole("link", { name: "Delayed" }).click();
    await page.press(`› ${id}`);
    await page.press("Run now");
    await stats().toMatchObject({ ready: 1, delayed: 0 });
    await textOf(page.panel("Messages")).toContain("No delayed messages");
    await page.getByRole("link", { name: "Ready" }).click();
    await page.press(`› ${id}`);
    await page.press("Delete");
    await page.press("Delete", page.getByRole("dialog"));
    await stats().toMatchObject({ ready: 0 });
  });

  test("a long queue is shown in pages, with its rate, and looking leases nothing", async () => {
    const { base, queue } = await setup(0);
    const page = await visit(`${base}/#/queues/mail%3Aeu`);
    await textOf(page.panel("Messages")).toContain("No ready messages");
    await queue.sendBatch(Array.from({ length: 27 }, (_, n) => ({ data: `m${n + 1}` })));
    await textOf(page.panel("Rates")).toMatch(/ in [1-9]/);
    await page.getByRole("link", { name: "Next page" }).click();
    await textOf(page.getByRole("cell", { name: /"m\d+"/ })).toBe('"m26" "m27"');
    expect(await queue.stats()).toMatchObject({ ready: 27, running: 0 });
  });

  test("on a phone nothing is wider than the screen, and the theme follows the system until it is switched", async () => {
    const { base, bus, queue } = await setup(1);
    await bus.queue("q".repeat(128)).create({ bindings: ["x".repeat(200)] });
    await kill(queue, "e".repeat(500));
    const page = await visit(base, { viewport: { width: 360, height: 740 }, colorScheme: "dark", hasTouch: true });
    const places = {
      "": "Gateways",
      events: HTML_TOPIC,
      queues: "mail:eu",
      [`queues/${"q".repeat(128)}`]: "No ready",
      "queues/mail:eu?state=dead": "eeee",
    };
    for (const [place, text] of Object.entries(places)) {
      await page.goto(`${base}/#/${place}`);
      await textOf(page.getByRole("main")).toContain(text);
      expect(await page.evaluate(() => document.documentElement.scrollWidth), place).toBe(360);
    }
    const red = () =>
      expect.poll(() => page.evaluate(() => Number(getComputedStyle(document.body).backgroundColor.match(/\d+/))));
    await red().toBeLessThan(50);
    await page.press("Switch between light and dark");
    await red().toBeGreaterThan(200);
    await page.reload();
    await red().toBeGreaterThan(200);
  });
});
