import { expect, onTestFinished, test } from "vitest";
import { rawSocket } from "../gateway/setup.js";
import { startServe } from "../support/cli.js";
import { freshBus, freshGateway } from "../support/gateway.js";
import { call } from "../support/stream.js";

const MIB = 2 ** 20;
const fill = (piece, bytes) => piece.repeat(Math.floor((bytes - 100) / piece.length));
const chunk = (text) => `${text.length.toString(16)}\r\n${text}\r\n`;
const upload = (path, header = "Transfer-Encoding: chunked") =>
  `POST ${path} HTTP/1.1\r\nHost: localhost\r\n${header}\r\n\r\n`;

test("with a 96 MB heap, a gateway refuses all that is too deep or large", { timeout: 180_000 }, async () => {
  const { url, bus } = await freshBus();
  await bus.queue("q").create();
  const { base } = await startServe(["--database-url", url], { env: { NODE_OPTIONS: "--max-old-space-size=96" } });
  const event = (data) => `{"topic":"a","data":${data}}`;

  for (const [path, body, named] of [
    ["/topics/a", () => fill("[", MIB), "maxDepth"],
    ["/topics/a", () => fill("9", MIB), "digits"],
    ["/events", () => fill("[", 8 * MIB), "maxDepth"],
    ["/events", () => fill('{"a":', 8 * MIB), "maxDepth"],
    ["/events", () => event(fill("[", 4 * MIB) + fill("]", 4 * MIB)), "maxEventBytes"],
    ["/events", () => `[${fill("{},", 8 * MIB)}{}]`, "maxBatchEvents"],
    ["/events", () => fill("{}\n", 8 * MIB), "maxBatchEvents"],
    ["/events", () => event(`[${fill("{},", 8 * MIB)}{}]`), "maxEventBytes"],
    ["/events", () => event(`[${fill("{},", 8 * MIB)}`), "not JSON"],
    ["/events", () => `${fill("\n", 8 * MIB)}?`, "not JSON"],
    ["/events", () => event(`[${fill("\n ", 8 * MIB)}"${fill("x", 101)}"],"key":""`), "key must be"],
    ["/events", () => event(`1,"audience":[${fill("1,", 2 * MIB)}1]`), "audience"],
    ["/queues/q/ack", () => `{"receipts":[${fill("1,", MIB)}1]}`, "receipts"],
    ["/queues/q/read", () => `{"where":${fill("[", MIB)}`, "maxDepth"],
  ]) {
    const answer = await call("POST", base + path, body());
    expect(answer.body, String(body)).toMatchObject({ detail: expect.stringContaining(named) });
    expect(answer.text.length).toBeLessThan(1000);
  }

  const announced = await rawSocket(base, upload("/topics/a", "Content-Length: 1000000000000"));
  await expect.poll(() => announced.received).toContain("too_large");

  const crumbs = await rawSocket(base, `${upload("/topics/a")}${chunk(" ").repeat(MIB - 1)}${chunk("2")}${chunk("")}`);
  await expect.poll(() => crumbs.received, { timeout: 120_000 }).toContain("200 OK");

  const blanks = Buffer.from(chunk(" ".repeat(MIB)));
  for (const [path, status] of Object.entries({
    "/topics/a": 413,
    "/events": 413,
    "/topics/$a": 400,
    "/nowhere": 404,
  })) {
    const endless = await rawSocket(base, upload(path));
    const sendMore = () => new Promise((resolve) => endless.write(blanks, () => setImmediate(resolve)));
    for (let sent = 0; endless.received === "" && sent < 128; sent++) await sendMore();
    expect(endless.received, path).toContain(`HTTP/1.1 ${status}`);
    // What follows the answer is thrown away for a moment, however much that is, and then the gateway hangs up.
    await expect.poll(() => sendMore().then(() => endless.destroyed), { message: path }).toBe(true);
  }

  expect((await call("POST", `${base}/topics/a`, "1")).status).toBe(200);
  expect((await bus.history("#")).events.map(({ data }) => data)).toEqual([2, 1]);
});

test("a body that stops, trickles or is cut publishes nothing", async () => {
  const { base, bus } = await freshGateway({ bodyTimeout: "500ms" });
  const [silent, trickling, cut] = await Promise.all(
    [1, 2, 3].map(() => rawSocket(base, upload("/topics/a") + chunk("1"))),
  );
  const drip = setInterval(() => trickling.write(chunk("1")), 20);
  onTestFinished(() => clearInterval(drip));
  cut.end();

  for (const socket of [silent, trickling]) {
    await expect.poll(() => socket.received).toMatch(/^HTTP\/1.1 408.*bodyTimeout/s);
    await expect.poll(() => socket.destroyed).toBe(true);
  }
  expect([(await bus.history("#")).events, bus.errors]).toEqual([[], []]);
});
