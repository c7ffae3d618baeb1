import { once } from "node:events";
import { createServer } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { chromiumPath, launchBrowser } from "../support/browser.js";
import { startCluster } from "../support/cluster.js";
import { freshDatabase } from "../support/database.js";
import { openBus } from "../support/gateway.js";
import { startProxy } from "../support/proxy.js";
import { startProgram } from "./program.js";
import { numbers, secret, setup, tokenFor } from "./setup.js";

const SERVE = ["dist/cli/main.js", "serve"];

describe.skipIf(!chromiumPath)("from another origin in Chromium", () => {
  let browser;
  let site;
  let origin;

  beforeAll(async () => {
    site = createServer((_, response) => response.setHeader("content-type", "text/html").end("<title>Site</title>"));
    await once(site.listen(0, "127.0.0.1"), "listening");
    origin = `http://127.0.0.1:${site.address().port}`;
    browser = await launchBrowser();
  });

  afterAll(async () => {
    await browser?.close();
    site.close();
  });

  async function visit() {
    const page = await browser.newPage();
    onTestFinished(() => page.close());
    await page.goto(origin);
    return page;
  }

  /** Subscribes to "a" with the gateway's own copy of the client. Events gather in `seen`. */
  function subscribe(page, url, { remember, ...options } = {}) {
    return page.evaluate(`(async () => {
      const { createClient } = await import("${url}/client.js");
      window.seen = [];
      window.client = createClient({ url: "${url}", token: window.newToken, ...${JSON.stringify(options)} });
      await client.subscribe("a", (event) => seen.push(event.data), { storage: ${remember} && sessionStorage }).ready;
    })()`);
  }

  test("EventSource and the client get every event once through a gateway restart and a database outage", async () => {
    const cluster = await startCluster();
    onTestFinished(() => cluster.destroy());
    const database = await freshDatabase(cluster);
    const bus = await openBus(database.url);
    const gateway = await startProgram(SERVE, {
      DATABASE_URL: database.url,
      PGCAST_SECRET: secret,
      PGCAST_CORS_ORIGIN: origin,
    });
    const proxy = await startProxy(gateway.port);
    onTestFinished(() => proxy.close());
    const url = `http://127.0.0.1:${proxy.port}`;
    const token = await tokenFor({ subscribe: ["a"] });
    const page = await visit();
    await subscribe(page, url, { token });
    await page.evaluate(async (url) => {
      Object.assign(window, { native: [], closes: [], source: new EventSource(url) });
      source.onmessage = ({ data }) => native.push(JSON.parse(data).data);
      source.addEventListener("pgcast:close", ({ data }) => closes.push(JSON.parse(data).reason));
      await new Promise((resolve) => source.addEventListener("pgcast:live", resolve));
    }, `${url}/events?topic=a&token=${token}`);

    let published = 0;
    let publishing = true;
    const publisher = (async () => {
      for (; publishing; await sleep(10)) {
        const n = published + 1;
        await bus.publish("a", n, { key: String(n) }).then(
          () => published++,
          (error) => expect(error.retryable).toBe(true),
        );
      }
    })();
    onTestFinished(() => {
      publishing = false;
    });
    async function bothCatchUp() {
      const goal = published + 5;
      await expect
        .poll(() => page.evaluate("Math.min(seen.length, native.length)"), { timeout: 40_000 })
        .toBeGreaterThan(goal);
    }

    await bothCatchUp();
    await gateway.kill();
    await gateway.start();
    await bothCatchUp();

    // Both have to reconnect while the database is down, which a 503 would make EventSource give up.
    await cluster.stop();
    await expect.poll(async () => (await fetch(`${gateway.url}/readyz`)).status).toBe(503);
    proxy.cut();
    await expect.poll(() => page.evaluate("closes")).toContain("unavailable");
    await expect.poll(() => page.evaluate("client.state")).toBe("reconnecting");
    await cluster.start();
    await bothCatchUp();

    publishing = false;
    await publisher;
    await bus.publish("a", published + 1, { key: String(published + 1) });
    await expect.poll(() => page.evaluate("seen")).toEqual(numbers(published + 1));
    await expect.poll(() => page.evaluate("native")).toEqual(numbers(published + 1));
  }, 120_000);

  test("an event published after the token expired comes only once the token is renewed", async () => {
    const { bus, gateway } = await setup({ secret, corsOrigins: [origin] });
    const page = await visit();
    let asked = 0;
    let renew;
    const renewal = new Promise((resolve) => {
      renew = resolve;
    });
    await page.exposeFunction("newToken", () => (++asked === 1 ? tokenFor({ subscribe: ["a"] }, "2s") : renewal));
    await subscribe(page, gateway.url);
    await expect.poll(() => asked).toBe(2);

    await bus.publish("a", 1);
    const witness = await visit();
    await subscribe(witness, gateway.url, { token: await tokenFor({ subscribe: ["a"] }) });
    await bus.publish("a", 2);
    await expect.poll(() => witness.evaluate("seen")).toEqual([2]);
    expect(await page.evaluate("seen")).toEqual([]);

    renew(await tokenFor({ subscribe: ["a"] }));
    await expect.poll(() => page.evaluate("seen")).toEqual([1, 2]);
    expect(asked).toBe(2);
  });

  test("after three gateway restarts there is one connection and one delivery", async () => {
    const database = await freshDatabase();
    const bus = await openBus(database.url);
    const gateway = await startProgram(SERVE, { DATABASE_URL: database.url });
    const page = await visit();
    const open = new Set();
    page.on("request", (request) => open.add(request));
    for (const end of ["requestfinished", "requestfailed"]) page.on(end, (request) => open.delete(request));
    await subscribe(page, gateway.url);

    for (const end of ["stop", "kill", "stop"]) {
      await gateway[end]();
      await expect.poll(() => page.evaluate("client.state")).toBe("reconnecting");
      await gateway.start();
      await expect.poll(() => page.evaluate("client.state")).toBe("live");
    }
    await bus.publish("a", 1);
    await bus.publish("a", 2);

    await expect.poll(() => page.evaluate("seen")).toEqual([1, 2]);
    expect(open.size).toBe(1);
  });

  test("a stored cursor brings what was published during a reload, and nothing twice", async () => {
    const { bus, gateway } = await setup();
    const page = await visit();
    await subscribe(page, gateway.url, { remember: true });
    await bus.publish("a", 1);
    await expect.poll(() => page.evaluate("seen")).toEqual([1]);

    await page.reload();
    await bus.publish("a", 2);
    await subscribe(page, gateway.url, { remember: true });

    await expect.poll(() => page.evaluate("seen")).toEqual([2]);
  });

  test("a cookie goes to another origin only when credentials say so", async () => {
    const { gateway } = await setup({ secret, corsOrigins: [origin] });
    const page = await visit();
    const value = await tokenFor({ subscribe: ["a"], publish: ["a"] });
    await page.context().addCookies([{ name: "pgcast_token", value, url: gateway.url }]);

    await expect(subscribe(page, gateway.url)).rejects.toThrow(/token/i);
    await subscribe(page, gateway.url, { credentials: "include" });
    await page.evaluate(`client.publish("a", 1)`);

    await expect.poll(() => page.evaluate("seen")).toEqual([1]);
  });
});
