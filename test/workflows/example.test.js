import { expect, onTestFinished, test } from "vitest";
import { startProgram } from "../client/program.js";
import { chromiumPath, launchBrowser } from "../support/browser.js";
import { freshBus } from "../support/gateway.js";

test.skipIf(!chromiumPath)(
  "the example's progress bar survives a reload and a crash",
  { timeout: 120_000 },
  async () => {
    const { bus, url } = await freshBus();
    const server = await startProgram(["examples/progress/server.js"], { DATABASE_URL: url });
    const browser = await launchBrowser();
    onTestFinished(() => browser.close());
    const page = await browser.newPage({ viewport: { width: 900, height: 400 } });
    const errors = [];
    page.on("pageerror", (error) => errors.push(error));
    const bar = () => page.locator("progress").evaluate(({ value, max }) => ({ value, max }));
    const resized = async (run) =>
      (await run.info()).steps.filter(({ total, finishedAt }) => total && finishedAt).length;

    await page.goto(server.url);
    const clicked = page.getByRole("button").click();
    await expect.poll(() => bus.runs()).toHaveLength(1);
    const run = bus.run((await bus.runs())[0].id);
    await expect.poll(() => resized(run)).toBeGreaterThan(2);
    // Paused, the run publishes nothing more, so what the reloaded page shows comes from the replay alone.
    await run.pause();
    await expect.poll(() => bus.queue("pgcast:workflow:example-album").peek()).toEqual([]);
    const halfway = { value: await resized(run), max: 30 };
    await clicked;
    await expect.poll(bar).toEqual(halfway);
    await page.reload();
    await expect.poll(bar).toEqual(halfway);

    await run.resume();
    await expect.poll(() => resized(run)).toBeGreaterThan(halfway.value);
    await server.kill();
    await server.start();
    await expect.poll(() => page.getByRole("status").textContent(), { timeout: 60_000 }).toMatch(/^Done: 30 photos/);
    expect([await bar(), errors]).toEqual([{ value: 30, max: 30 }, []]);
  },
);
