import { once } from "node:events";
import { createServer, request } from "node:http";
import { connect as connectHttp2 } from "node:http2";
import { setTimeout as sleep } from "node:timers/promises";
import { EventSource } from "eventsource";
import { describe, expect, onTestFinished, test } from "vitest";
import { createGateway, signToken } from "../../src/gateway/index.ts";
import { runCli, startServe } from "../support/cli.js";
import { freshBus, freshGateway, SECRET, startGateway } from "../support/gateway.js";
import { freePort } from "../support/programs.js";
import { call, liveStream } from "../support/stream.js";
import { nginx, startNginx } from "./nginx.js";

const GZIP_EVERYTHING = { "gzip_types application/json text/javascript text/css text/plain;": "gzip_types *;" };

/** Follows a stream as a browser does, reconnecting by itself. */
function follow(url) {
  const source = new EventSource(url);
  onTestFinished(() => source.close());
  const seen = { data: [], live: 0, gaps: 0, closes: [] };
  source.onmessage = ({ data }) => seen.data.push(JSON.parse(data).data);
  source.addEventListener("pgcast:live", () => seen.live++);
  source.addEventListener("pgcast:gap", () => seen.gaps++);
  source.addEventListener("pgcast:close", ({ data }) => seen.closes.push(JSON.parse(data).reason));
  return seen;
}

/** Posts once on a connection of its own, and resolves to the status. */
async function post(url, data, headers) {
  const [response] = await once(
    request(url, { method: "POST", headers, agent: false }).end(JSON.stringify(data)),
    "response",
  );
  return response.resume().statusCode;
}

describe.skipIf(!nginx)("behind the shipped nginx configuration", () => {
  test("a rolling restart under load fails no keyed publish, and every subscriber gets every event once", async () => {
    const { bus, url } = await freshBus({ maintenance: false });
    const ports = [await freePort(), await freePort()];
    const start = (port) => startServe(["--port", String(port)], { env: { DATABASE_URL: url, PGCAST_SECRET: SECRET } });
    const gateways = await Promise.all(ports.map(start));
    const proxy = await startNginx(ports);
    const token = await signToken({ secret: SECRET, subscribe: ["n"], publish: ["n"] });
    const subscribers = [1, 2, 3, 4].map(() => follow(`${proxy.url}/events?topic=n&token=${token}`));
    await expect.poll(() => subscribers.every((seen) => seen.live > 0)).toBe(true);

    const answers = new Map();
    let publishing = true;
    onTestFinished(() => {
      publishing = false;
    });
    const publishers = ["keyed a", "keyed b", "keyed c", "plain"].map(async (name) => {
      for (let number = 0; publishing && number < 2400; number++) {
        const data = `${name} ${number}`;
        const headers = name === "plain" ? {} : { "idempotency-key": data };
        answers.set(data, await post(`${proxy.url}/topics/n?token=${token}`, data, headers));
        await sleep(30);
      }
    });
    const moreArePublished = () => expect.poll(() => answers.size).toBeGreaterThan(answers.size + 20);

    for (const [at, port] of ports.entries()) {
      await moreArePublished();
      gateways[at].child.kill("SIGTERM");
      expect(await gateways[at].exited).toBe(0);
      await moreArePublished();
      await start(port);
      proxy.reload();
    }
    await moreArePublished();
    publishing = false;
    await Promise.all(publishers);

    const refused = [...answers].filter(([, status]) => status !== 200);
    expect(refused.filter(([data, status]) => data.startsWith("keyed") || ![502, 503].includes(status))).toEqual([]);
    const logged = (await bus.history("n", { limit: 10_000 })).events.map((event) => event.data);
    const acknowledged = (data) => answers.get(data) === 200;
    expect(logged.filter(acknowledged).sort()).toEqual([...answers.keys()].filter(acknowledged).sort());
    for (const seen of subscribers) {
      await expect.poll(() => seen.data).toEqual(logged);
      // What a subscriber missed comes before the frame that says it is live again.
      await expect.poll(() => seen.live).toBeGreaterThan(1);
      expect(seen.gaps).toBe(0);
    }
    expect(proxy.log()).not.toContain(token);
  }, 120_000);

  test("a keyed publish goes past a gateway that is draining, and one without a key is not repeated", async () => {
    const { bus, server } = await freshGateway();
    const draining = createGateway(bus);
    await draining.drain();
    const stuck = createServer(draining.listener).listen(0, "127.0.0.1");
    await once(stuck, "listening");
    onTestFinished(() => stuck.close().closeAllConnections());
    const { url } = await startNginx([stuck.address().port, server.port]);

    const statuses = async (path, keyed) => {
      const found = new Set();
      for (let number = 0; number < 6; number++)
        found.add(await post(url + path, { topic: "a", data: 1 }, keyed ? { "idempotency-key": `k${number}` } : {}));
      return [...found].sort();
    };
    await bus.queue("jobs").create();
    for (const path of ["/topics/a", "/events", "/queues/jobs/messages"])
      expect(await statuses(path, true)).toEqual([200]);
    expect(await statuses("/topics/a", false)).toEqual([200, 503]);
  });

  test("ten bytes arrive by themselves through default buffering with gzip on for every type", async () => {
    // With no heartbeat and no later event, nothing could push a held event out.
    const { server } = await freshGateway({ heartbeat: "1h" });
    const { url } = await startNginx([server.port, server.port], GZIP_EVERYTHING);
    const stream = await liveStream(`${url}/events?topic=a`, { "accept-encoding": "gzip" });
    expect(stream.response.headers.get("content-encoding")).toBe("gzip");
    await call("POST", `${url}/topics/a`, '"12345678"');
    await expect.poll(() => stream.data).toEqual(["12345678"]);
  });

  test("more streams than a browser has connections share one over HTTP/2", async () => {
    const { bus, server } = await freshGateway();
    const port = await freePort();
    await startNginx([server.port, server.port], {
      client_max_body_size: `listen 127.0.0.1:${port} http2; client_max_body_size`,
    });
    const session = connectHttp2(`http://127.0.0.1:${port}`);
    onTestFinished(() => session.destroy());
    const texts = Array(8).fill("");
    for (const at of texts.keys()) {
      session.request({ ":path": "/events?topic=a" }).on("data", (chunk) => {
        texts[at] += chunk;
      });
    }
    await expect.poll(() => texts.every((text) => text.includes("pgcast:live"))).toBe(true);
    await bus.publish("a", "shared");
    await expect.poll(() => texts.every((text) => text.includes("shared"))).toBe(true);
  });

  test("doctor passes it, and fails it once it ignores the header that turns buffering off", async () => {
    const { server, url } = await freshGateway();
    const proxyFinding = async (changes, patience) => {
      const proxy = await startNginx([server.port, server.port], changes);
      const args = ["doctor", "--json", "--database-url", url, "--url", proxy.url, "--patience", patience];
      return (await runCli(args)).lines[0].findings.at(-1);
    };
    expect(await proxyFinding(GZIP_EVERYTHING, "20s")).toMatchObject({ check: "proxy", status: "ok" });
    const ignoring = { proxy_http_version: "proxy_ignore_headers X-Accel-Buffering; proxy_http_version" };
    expect((await proxyFinding(ignoring, "2s")).detail).toContain("A proxy holds events back");
  });

  test("an EventSource outlasts a time with no gateway at all", async () => {
    const { bus } = await freshBus();
    const ports = [await freePort(), await freePort()];
    const { url } = await startNginx(ports);
    const since = await bus.cursor();
    const seen = follow(`${url}/events?topic=a&since=${since}`);
    await expect.poll(() => seen.closes).toContain("unavailable");
    expect(await post(`${url}/events`, { topic: "a", data: "refused" })).toBe(502);
    await bus.publish("a", "meanwhile");
    await startGateway(bus, { port: ports[1] });
    await expect.poll(() => seen.data).toEqual(["meanwhile"]);
  });

  test("the largest requests and the oddest topics reach the gateway as they were sent", async () => {
    const { server } = await freshGateway();
    const { url } = await startNginx([server.port, server.port]);
    const topic = "a/b.café%";
    const patterns = Array.from({ length: 99 }, (_, number) => `${"x".repeat(250)}.${number}`);
    const stream = await liveStream(`${url}/events?topic=${patterns.join()},${encodeURIComponent(topic)}`);
    const batch = Array.from({ length: 3 }, () => ({ topic: "big", data: "x".repeat(1_000_000) }));
    expect((await call("POST", `${url}/events`, batch)).status).toBe(200);
    await call("POST", `${url}/topics/${encodeURIComponent(topic)}`, "1", { origin: url });
    await expect.poll(() => stream.events).toMatchObject([{ topic }]);
  });
});
