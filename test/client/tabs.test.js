import { once } from "node:events";
import { serve } from "@hono/node-server";
import { Hono } from "hono";
import { expect, onTestFinished, test } from "vitest";
import { createGateway } from "../../src/gateway/index.ts";
import { chromiumPath } from "../support/browser.js";
import { freshBus } from "../support/gateway.js";
import { numbers } from "./setup.js";
import { openWindow } from "./window.js";

const PAGE = `<!doctype html><script type="module">
  import { createClient } from "/app/bus/client.js";
  window.seen = [];
  window.client = createClient({ url: "bus", pauseAfter: 300 });
  await client.subscribe("a", (event) => seen.push(event.data)).ready;
  window.ready = true;
</script>`;

test.skipIf(!chromiumPath)("eight tabs leave room for ordinary requests, and each catches up when shown", async () => {
  const { bus } = await freshBus();
  const app = new Hono()
    .get("/app/", (c) => c.html(PAGE))
    .get("/ordinary", (c) => c.text("done"))
    .route("/app/bus", createGateway(bus, { authorize: () => ({ subscribe: ["#"] }) }));
  const server = serve({ fetch: app.fetch, hostname: "127.0.0.1", port: 0, overrideGlobalObjects: false });
  await once(server, "listening");
  onTestFinished(() => server.close().closeAllConnections());
  const window = await openWindow();
  onTestFinished(() => window.close());

  const tabs = [];
  for (const _ of numbers(8)) tabs.push(await window.newTab(`http://127.0.0.1:${server.address().port}/app/`));
  const inAll = (expression) => Promise.all(tabs.map((tab) => tab.evaluate(expression)));
  await expect.poll(() => inAll("window.ready && client.state")).toEqual([...Array(7).fill("paused"), "live"]);
  expect(await inAll(`fetch("/ordinary").then((response) => response.text())`)).toEqual(Array(8).fill("done"));

  // One made while hidden has no cursor yet, so it must connect once before it pauses.
  await tabs[0].evaluate(`window.late = []; client.subscribe("a", (event) => late.push(event.data)).ready`);
  await bus.publish("a", 1);
  await expect.poll(() => inAll("seen")).toEqual([...Array(7).fill([]), [1]]);

  for (const [index, tab] of tabs.entries()) {
    await bus.publish("a", index + 2);
    await tab.show();
    await expect.poll(() => tab.evaluate("seen")).toEqual(numbers(index + 2));
  }
  await tabs[0].show();
  await expect.poll(() => tabs[0].evaluate("[seen, late]")).toEqual([numbers(9), numbers(9)]);
});
