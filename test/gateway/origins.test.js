import { expect, test } from "vitest";
import { createGateway, serve, signToken } from "../../src/gateway/index.ts";
import { chromiumPath, launchBrowser } from "../support/browser.js";
import { freshBus, freshGateway } from "../support/gateway.js";
import { bearer, listen, rawRequest, secret } from "./setup.js";

const APP = "https://app.example";
const OTHER = "https://other.example";
const preflight = { "access-control-request-method": "POST", "access-control-request-headers": "authorization, x-own" };
const image = { "sec-fetch-site": "cross-site", "sec-fetch-dest": "image" };

test("a listed origin gets CORS with credentials on preflights, answers, errors and streams", async () => {
  const { base } = await freshGateway({ secret, corsOrigins: [`${APP}/`] });
  const cookie = `pgcast_token=${await signToken({ secret, admin: true })}`;
  const allowed = { "access-control-allow-origin": APP, "access-control-allow-credentials": "true" };

  expect(await rawRequest("OPTIONS", `${base}/topics/a`, { origin: APP, ...preflight })).toMatchObject({
    status: 204,
    headers: { ...allowed, "access-control-allow-headers": "authorization, x-own" },
  });
  for (const [status, path, headers] of [
    [200, "/cursor", { cookie }],
    [200, "/events?topic=a", { cookie }],
    [200, "/client.js"],
    [401, "/events?topic=a"],
    [404, "/nowhere"],
  ]) {
    const answer = await rawRequest("GET", base + path, { origin: APP, ...headers });
    expect(answer, path).toMatchObject({ status, headers: { ...allowed, vary: "Origin" } });
  }
  for (const origin of [OTHER, `${APP}.other.example`, "http://app.example", "null", "http://localhost:3000"]) {
    const { status, headers } = await rawRequest("OPTIONS", `${base}/topics/a`, { origin, ...preflight });
    expect([status, headers["access-control-allow-origin"]], origin).toEqual([403, undefined]);
  }
});

test.for([[[APP]], [[APP, "*"]]])("with the origins %j, a cookie serves no other site", async ([corsOrigins]) => {
  const { base, bus } = await freshGateway({ secret, corsOrigins });
  const token = await signToken({ secret, admin: true });
  const cookie = `pgcast_token=${token}`;
  const post = async (headers) => (await rawRequest("POST", `${base}/topics/a`, headers, "1")).status;

  for (const page of [{ origin: OTHER }, { origin: "null" }, { origin: OTHER, "sec-fetch-site": "same-site" }, image]) {
    expect(await post({ cookie, ...page })).toBe(403);
    expect((await rawRequest("GET", `${base}/events?topic=a&presence=1`, { cookie, ...page })).status).toBe(403);
  }
  expect((await bus.history("a")).events).toEqual([]);

  const behindProxy = { origin: "https://bus.example", "sec-fetch-site": "same-origin" };
  for (const page of [{}, { origin: APP }, { origin: base }, behindProxy])
    expect(await post({ cookie, ...page })).toBe(200);
  const { status, headers } = await rawRequest("GET", `${base}/cursor`, { ...bearer(token), origin: OTHER });
  expect([status, headers["access-control-allow-origin"], headers["access-control-allow-credentials"]]).toEqual([
    200,
    corsOrigins[1],
    undefined,
  ]);
});

test("authorize is not asked about another site's request that may carry a login", async () => {
  const { bus } = await freshBus();
  const ask = async (corsOrigins, headers) => {
    const gateway = createGateway(bus, { corsOrigins, authorize: () => ({ admin: true }) });
    return (await gateway.request("/topics/a", { method: "POST", body: "1", headers: { origin: OTHER, ...headers } }))
      .status;
  };
  expect(await ask([], {})).toBe(403);
  expect(await ask(["*"], { cookie: "session=1" })).toBe(403);
  expect(await ask(["*"], { authorization: "Basic YTpi" })).toBe(403);
  expect(await ask(["*"], {})).toBe(200);
  expect(await ask([OTHER], { cookie: "session=1" })).toBe(200);
  expect(() => createGateway(bus, { corsOrigins: ["https://*.example"] })).toThrow("no path or wildcard");
});

test("with no secret, the gateway answers local programs and pages from localhost alone", async () => {
  const { base, bus } = await freshGateway();
  const post = async (headers) => (await rawRequest("POST", `${base}/topics/a`, headers, "1")).status;

  for (const headers of [
    { origin: OTHER },
    { origin: "null" },
    { origin: "http://localhost.other.example" },
    { host: "other.example" },
    { host: "127.0.0.1.other.example", origin: "http://127.0.0.1.other.example", "sec-fetch-site": "same-origin" },
    { "x-forwarded-for": "127.0.0.1, 192.0.2.7" },
    image,
  ]) {
    expect(await post(headers), JSON.stringify(headers)).toBe(403);
    expect((await rawRequest("GET", `${base}/events?topic=a`, headers)).status).toBe(403);
  }
  expect((await bus.history("a")).events).toEqual([]);
  for (const headers of [{}, { host: "localhost:1" }, { host: "[::1]:1" }, { "x-forwarded-for": "::1" }]) {
    expect(await post(headers)).toBe(200);
  }
  expect(await rawRequest("GET", `${base}/events?topic=a`, { origin: "http://localhost:5173" })).toMatchObject({
    status: 200,
    headers: { "access-control-allow-origin": "http://localhost:5173" },
  });
  const link = { "sec-fetch-site": "cross-site", "sec-fetch-dest": "document" };
  expect((await rawRequest("GET", `${base}/healthz`, link)).status).toBe(200);
});

test("with no secret, other machines are served only when that is asked for by name", async () => {
  const { base, bus } = await freshGateway({ insecure: true });
  await expect(serve(bus, { host: "0.0.0.0", port: 0 })).rejects.toThrow("--insecure");
  expect((await rawRequest("GET", `${base}/cursor`, { host: "bus.example" })).status).toBe(200);
  expect((await rawRequest("GET", `${base}/cursor`, { origin: OTHER })).status).toBe(403);
});

test.skipIf(!chromiumPath)("in Chromium, a cookie works for a listed page and not for another", async () => {
  const blank = (_, response) => response.writeHead(200, { "content-type": "text/html" }).end("<body>");
  const [listed, unlisted] = [await listen(blank), await listen(blank)];
  const { base, bus } = await freshGateway({ secret, corsOrigins: [listed] });
  const browser = await launchBrowser();
  try {
    const page = await browser.newPage();
    await page
      .context()
      .addCookies([{ url: base, name: "pgcast_token", value: await signToken({ secret, admin: true }) }]);
    const visit = async (url) => {
      await page.goto(url);
      return page.evaluate(async (base) => {
        await fetch(`${base}/topics/a`, {
          method: "POST",
          body: location.origin,
          credentials: "include",
          mode: "no-cors",
        });
        const source = new EventSource(`${base}/events?topic=a&replay=all`, { withCredentials: true });
        return new Promise((resolve) => {
          source.onmessage = source.onerror = ({ type }) => resolve(type);
        });
      }, base);
    };
    expect([await visit(unlisted), await visit(listed)]).toEqual(["error", "message"]);
    expect((await bus.history("a")).events.map(({ data }) => data)).toEqual([listed]);
  } finally {
    await browser.close();
  }
});
