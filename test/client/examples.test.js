import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { chromiumPath, launchBrowser } from "../support/browser.js";
import { freshDatabase } from "../support/database.js";
import { startProgram } from "./program.js";

describe.skipIf(!chromiumPath)("the examples in Chromium", () => {
  let browser;
  beforeAll(async () => {
    browser = await launchBrowser();
  });
  afterAll(() => browser?.close());

  async function newPage() {
    const page = await browser.newPage({ viewport: { width: 900, height: 600 } });
    const errors = [];
    page.on("pageerror", (error) => errors.push(error));
    onTestFinished(async () => {
      await page.close();
      expect(errors).toEqual([]);
    });
    return page;
  }

  const texts = (page, selector) => page.locator(selector).allTextContents();

  test("orders are placed and shipped on every page, even one whose script loads late, and outlast a restart", async () => {
    const folder = mkdtempSync(join(tmpdir(), "pgcast-example-"));
    onTestFinished(() => rmSync(folder, { recursive: true, force: true, maxRetries: 10 }));
    const server = await startProgram(["examples/orders/server.js"], { DATABASE_URL: "", PGCAST_DATA_DIR: folder });
    const [buyer, late] = [await newPage(), await newPage()];
    async function order(item) {
      await buyer.getByLabel("Item").fill(item);
      await buyer.getByRole("button").click();
      await expect.poll(() => texts(buyer, "tbody td")).toContain(item);
    }
    await buyer.goto(server.url);
    await order("<b>Teapot</b>");

    const script = new Promise((resolve) => late.route("**/browser.js", resolve));
    await late.goto(server.url, { waitUntil: "commit" });
    const held = await script;
    await order("Lamp");
    await expect.poll(() => texts(late, "tbody td:nth-child(2)")).toEqual(["<b>Teapot</b>"]);
    await held.continue();
    await expect.poll(() => texts(late, "tbody td:nth-child(2)")).toEqual(["Lamp", "<b>Teapot</b>"]);

    expect(await server.stop()).toBe(0);
    await server.start();
    await order("Rug");

    for (const page of [buyer, late]) {
      await expect.poll(() => texts(page, "tbody [data-status]")).toEqual(["shipped", "shipped", "shipped"]);
      expect(await texts(page, "tbody td:nth-child(2)")).toEqual(["Rug", "Lamp", "<b>Teapot</b>"]);
    }
  });

  test("the chat shows who is there, and a private message only to its two ends, live and replayed", async () => {
    const server = await startProgram(["examples/chat/server.js"], { DATABASE_URL: (await freshDatabase()).url });
    async function enter(name) {
      const page = await newPage();
      await page.goto(server.url);
      await page.getByLabel("Name").fill(name);
      await page.getByRole("button").click();
      await expect.poll(() => texts(page, "#people li").catch(() => [])).toContain(name);
      return page;
    }
    async function say(page, to, text) {
      await page.getByLabel("To").selectOption(to);
      await page.getByLabel("Message").fill(text);
      await page.getByRole("button").click();
      await expect.poll(() => texts(page, "#messages span")).toContain(text);
    }
    const [ada, bo, zoe] = [await enter("Ada"), await enter("Bo"), await enter("Zoë")];
    await expect.poll(() => texts(ada, "#people li")).toEqual(["Ada", "Bo", "Zoë"]);

    await say(ada, "Only Zoë", "The cake is for Bo");
    await say(zoe, "Everyone", "<i>Hello</i> all");

    for (const page of [ada, zoe]) {
      await expect.poll(() => texts(page, "#messages span")).toEqual(["The cake is for Bo", "<i>Hello</i> all"]);
    }
    await expect.poll(() => texts(bo, "#messages span")).toEqual(["<i>Hello</i> all"]);
    await bo.reload();
    await expect.poll(() => texts(bo, "#messages span")).toEqual(["<i>Hello</i> all"]);

    await zoe.close();
    await expect.poll(() => texts(ada, "#people li")).toEqual(["Ada", "Bo"]);
  });
});
