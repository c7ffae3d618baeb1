import { afterAll, beforeAll, expect, onTestFinished } from "vitest";
import { launchBrowser } from "../support/browser.js";

export const BIG = "9007199254740993123";
export const HTML = `<img src=x onerror="window.hacked=1"><script>window.hacked=1</script><em>bold</em>`;
/** A topic holds no white space. */
export const HTML_TOPIC = "<img/src=x/onerror=hacked=1>.<em>a</em>&amp;";

/**
 * Gives a file one Chromium, and returns `visit(url, options)`, which opens a page until the test ends. The test fails
 * if the page throws, breaks its Content-Security-Policy, leaves its origin, or makes an element of a user's text.
 */
export function useBrowser() {
  let browser;
  beforeAll(async () => {
    browser = await launchBrowser();
  });
  afterAll(() => browser?.close());

  return async function visit(url, options) {
    const page = await browser.newPage(options);
    const faults = [];
    const requests = [];
    page.on("pageerror", (error) => faults.push(error.stack));
    page.on("request", (request) => requests.push(request.url()));
    await page.exposeFunction("violated", (what) => faults.push(what));
    await page.addInitScript(() => {
      addEventListener("securitypolicyviolation", (event) => window.violated(`CSP: ${event.violatedDirective}`));
      new MutationObserver(() => {
        if (window.hacked || document.querySelector("body :is(em, script, img[onerror])")) window.violated("HTML ran");
      }).observe(document, { childList: true, subtree: true });
    });
    onTestFinished(async () => {
      await page.close();
      expect(faults).toEqual([]);
      expect(requests.filter((to) => new URL(to).origin !== new URL(url).origin)).toEqual([]);
    });
    await page.goto(url);
    return Object.assign(page, {
      faults,
      urls: requests,
      panel: (name) => page.getByRole("region", { name, exact: true }),
      press: (name, within = page) => within.getByRole("button", { name, exact: true }).click(),
    });
  };
}

/** Polls the text of everything that a locator finds, with white space as single spaces. */
export function textOf(locator) {
  return expect.poll(async () => (await locator.allInnerTexts()).join(" ").replace(/\s+/g, " ").trim());
}

/** Makes dead letters of everything that waits in `queue`. */
export async function kill(queue, reason) {
  await queue.nack(await queue.read({ limit: 100 }), { reason, giveUp: true });
}
