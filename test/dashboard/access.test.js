import { once } from "node:events";
import { createServer } from "node:http";
import { getRequestListener } from "@hono/node-server";
import express from "express";
import { Hono } from "hono";
import { describe, expect, onTestFinished, test } from "vitest";
import { createGateway, signToken } from "../../src/gateway/index.ts";
import { chromiumPath } from "../support/browser.js";
import { freshBus, freshGateway, SECRET as secret } from "../support/gateway.js";
import { textOf, useBrowser } from "./visit.js";

const fetchListener = (app) => getRequestListener(app.fetch, { overrideGlobalObjects: false });
const HOSTS = {
  Hono: (bus) => fetchListener(new Hono().route("/ops/bus", createGateway(bus))),
  Express: (bus) => express().use("/ops/bus", createGateway(bus).listener),
  basePath: (bus) => fetchListener(createGateway(bus, { basePath: "/ops/bus" })),
};

test("the dashboard's files need no token, and its figures and events an admin's", async () => {
  const { base } = await freshGateway({ secret });
  const status = async (path, token) => {
    const response = await fetch(base + path, { headers: token && { authorization: `Bearer ${token}` } });
    await response.text();
    return response.status;
  };
  const reader = await signToken({ secret, subscribe: ["#"] });
  const admin = await signToken({ secret, admin: true });
  for (const path of ["/", "/dashboard/app.js", "/dashboard/app.css", "/dashboard/icon.svg"])
    expect(await status(path)).toBe(200);
  for (const path of ["/dashboard/figures", "/dashboard/events?topic=a&until=1"]) {
    expect([await status(path), await status(path, reader), await status(path, admin)]).toEqual([401, 403, 200]);
  }
});

test("the dashboard's history keeps to audiences", async () => {
  const { base, bus } = await freshGateway({ secret });
  await bus.publish("a", "mine", { audience: ["user:ada"] });
  const { id } = await bus.publish("a", "another's", { audience: ["user:bob"] });
  const headers = { authorization: `Bearer ${await signToken({ secret, sub: "ada", admin: true })}` };
  const { events } = await (await fetch(`${base}/dashboard/events?topic=a&until=${id}`, { headers })).json();
  expect(events.map(({ data }) => data)).toEqual(["mine"]);
});

describe.skipIf(!chromiumPath)("in Chromium", () => {
  const visit = useBrowser();

  test.each(Object.keys(HOSTS))("it works under a prefix with %s, with and without the last slash", async (host) => {
    const { bus } = await freshBus();
    const server = createServer(HOSTS[host](bus));
    await once(server.listen(0, "127.0.0.1"), "listening");
    onTestFinished(() => {
      server.close();
      server.closeAllConnections();
    });
    const base = `http://127.0.0.1:${server.address().port}/ops/bus`;
    const page = await visit(`${base}#/events`);
    await textOf(page.panel("Tail")).toContain(`curl ${base}/topics/`);
    await page.goto(`${base}/?from=bookmark#/events`);
    await page.press("Publish a test event");
    await textOf(page.getByRole("option")).toContain("hello.world");
    expect(page.urls.filter((url) => !url.startsWith(base))).toEqual([]);
  });

  test("it asks for an admin token, keeps it through a reload and out of every URL, and forgets it", async () => {
    const { base, bus } = await freshGateway({ secret });
    await bus.publish("private.matter", 1);
    const page = await visit(`${base}/#/events`);
    async function signIn(token) {
      await page.getByLabel("Admin token").fill(token);
      await page.keyboard.press("Enter");
    }
    await signIn("nonsense");
    await textOf(page.getByRole("alert")).toContain("token");
    await signIn(await signToken({ secret, subscribe: ["#"] }));
    await textOf(page.getByRole("alert")).toContain('"admin" grant');
    const token = await signToken({ secret, admin: true });
    await signIn(` ${token} `);
    await textOf(page.getByRole("option")).toContain("private.matter");
    await page.reload();
    await textOf(page.getByRole("option")).toContain("private.matter");
    expect([page.url(), ...page.urls].join()).not.toContain(token);

    await page.press("Sign out");
    await page.getByLabel("Admin token").waitFor();
    await page.reload();
    await page.getByLabel("Admin token").waitFor();

    await page.goto(`${base}/#token=${token}`);
    await textOf(page.getByRole("main")).toContain("Nothing is stuck");
    expect(page.url()).toBe(`${base}/#/`);
  });

  test("an application's own login lets it in, and the form comes back when that ends", async () => {
    let grants = { admin: true };
    const { base } = await freshGateway({ authorize: () => grants });
    const page = await visit(base);
    await textOf(page.getByRole("main")).toContain("Nothing is stuck");
    grants = null;
    await textOf(page.getByRole("alert")).toContain("Log in first");
  });

  test("the policy stops inline styles and HTML from strings", async () => {
    const { base } = await freshGateway();
    const page = await visit(base);
    await page.evaluate(() => {
      document.body.setAttribute("style", "color: red");
      try {
        document.body.innerHTML = "<p>text</p>";
      } catch {}
    });
    await expect.poll(() => page.faults.length).toBe(2);
    expect(page.faults.splice(0).sort()).toEqual(["CSP: require-trusted-types-for", "CSP: style-src-attr"]);
  });
});
