import { describe, expect, test } from "vitest";
import { rawJson } from "../../src/index.ts";
import { chromiumPath } from "../support/browser.js";
import { gate } from "../support/gate.js";
import { freshGateway } from "../support/gateway.js";
import { BIG, HTML, kill, textOf, useBrowser } from "./visit.js";

describe.skipIf(!chromiumPath)("the workflow pages", () => {
  const visit = useBrowser();

  test("a run's timeline follows it live, and marks the path that made it slow", async () => {
    const { base, bus } = await freshGateway();
    const slow = gate();
    const order = bus.workflow("order", async (_, run) => {
      await run.step("load", () => rawJson(BIG));
      await Promise.all([run.step("quick", () => 1), run.step("slow", () => slow)]);
      return run.step("ship", () => HTML);
    });
    await order.work();
    const page = await visit(`${base}/#/runs`);
    await textOf(page.panel("Runs")).toContain("No runs here");
    const { id } = await order.start(rawJson(`{"id":${BIG}}`));
    await page.getByRole("link", { name: `order ${id}` }).click();
    const steps = page.panel("Timeline").getByRole("listitem");
    await textOf(steps).toMatch(/load .*slow running/);
    await textOf(page.getByRole("figure", { name: "Input" })).toContain(BIG);

    slow.open();
    await textOf(page.getByRole("figure", { name: "Output" })).toContain(JSON.stringify(HTML));
    const onPath = steps.filter({ has: page.getByRole("img", { name: "on the slowest path" }) });
    await textOf(onPath.locator(".step")).toBe("load slow ship");
    await textOf(page.panel("Timeline")).toMatch(/has 3 steps, and slow took \d+%/);
    await steps.first().getByRole("button").click();
    await textOf(page.getByRole("figure", { name: "Result" })).toContain(BIG);
  });

  test("a failed run shows its error as text, can be retried, and counts in its step's failure rate", async () => {
    const { base, bus } = await freshGateway();
    let calls = 0;
    const flaky = () => (++calls === 1 ? Promise.reject(new Error(HTML)) : "paid");
    const pay = bus.workflow("pay", (_, run) => run.step("charge", flaky, { maxAttempts: 1 }));
    await pay.work();
    const run = await pay.start(null);
    await expect(run.result()).rejects.toThrow();
    await (await pay.start(null)).result();

    const page = await visit(`${base}/#/runs`);
    await page.panel("Workflows").getByRole("link", { name: "pay" }).click();
    await textOf(page.panel("Steps").getByRole("row", { name: "charge" })).toMatch(/ m?s 2 50%$/);
    await page.getByRole("link", { name: "Failed" }).click();
    await textOf(page.panel("Runs").getByRole("link", { name: /^pay/ })).toBe(`pay ${run.id}`);
    await page.getByRole("link", { name: `pay ${run.id}` }).click();
    await textOf(page.getByRole("figure", { name: "Error in charge" })).toContain(HTML);
    await page.press("Retry");
    await textOf(page.getByRole("figure", { name: "Output" })).toContain("paid");
  });

  test("a run can be paused, resumed, and cancelled after a question", async () => {
    const { base, bus } = await freshGateway();
    const run = await bus.workflow("idle", () => null).start(null);
    const page = await visit(`${base}/#/runs/${run.id}`);
    const status = () => expect.poll(() => run.status());
    await page.press("Pause");
    await status().toBe("paused");
    await page.press("Resume");
    await status().toBe("queued");
    await page.press("Cancel run");
    await page.getByRole("dialog").waitFor();
    await status().toBe("queued");
    await page.press("Cancel the run");
    await status().toBe("cancelled");
  });

  test("schedules can be paused and deleted, and a batch shows its progress", async () => {
    const { base, bus } = await freshGateway();
    await bus.schedule("new-year").create({ cron: "0 0 1 1 *", timezone: "Europe/Oslo", publish: "year.began" });
    const page = await visit(`${base}/#/schedules`);
    await textOf(page.getByRole("row", { name: "new-year" })).toContain("0 0 1 1 * Europe/Oslo publishes year.began");
    await page.press("Pause");
    await expect.poll(() => bus.schedules()).toMatchObject([{ paused: true }]);
    await page.press("Delete");
    await page.press("Delete", page.getByRole("dialog"));
    await textOf(page.getByRole("main")).toContain("No schedules");

    const queue = bus.queue("images");
    await queue.create();
    await bus.startBatch("images", [{ data: 1 }, { data: 2 }, { data: 3 }], { name: "album" });
    await queue.ack(await queue.read({ limit: 2 }));
    await page.getByRole("link", { name: "Batches" }).click();
    await textOf(page.getByRole("row", { name: "album" })).toContain("images running 2 of 3 0");
    await kill(queue, "broken");
    await textOf(page.getByRole("row", { name: "album" })).toContain("images finished 3 of 3 1");
  });
});
