import { once } from "node:events";
import { createServer, request } from "node:http";
import { connect } from "node:net";
import { expect, onTestFinished } from "vitest";
import { signToken } from "../../src/gateway/index.ts";
import { SECRET } from "../support/gateway.js";

export const secret = SECRET;

export const bearer = (token) => ({ authorization: `Bearer ${token}` });

/** The headers of a caller with these grants. */
export const as = async (grants) => bearer(await signToken({ secret, ...grants }));

/** Serves a Node request handler on loopback until the test ends, and returns its URL. */
export async function listen(handler) {
  const server = createServer(handler);
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    server.close();
    server.closeAllConnections();
  });
  return `http://127.0.0.1:${server.address().port}`;
}

/** A request with headers that `fetch` would not send as given. Resolves to the response's head. */
export async function rawRequest(method, url, headers, body) {
  const [response] = await once(request(url, { method, headers, agent: false }).end(body), "response");
  response.destroy();
  return { status: response.statusCode, headers: response.headers };
}

/** A socket that has sent `text` and collects the answer in `received`, unless it is told not to `read`. */
export async function rawSocket(base, text, { read = true } = {}) {
  const socket = connect(Number(new URL(base).port), "127.0.0.1").on("error", () => {});
  onTestFinished(() => socket.destroy());
  await once(socket, "connect");
  socket.write(text);
  socket.received = "";
  socket.startReading = () =>
    socket.setEncoding("utf8").on("data", (chunk) => {
      socket.received += chunk;
    });
  if (read) socket.startReading();
  return socket;
}

export const getLine = (path) => `GET ${path} HTTP/1.1\r\nHost: localhost\r\n\r\n`;

/** Checks that a stream was answered 200, told to come back for this reason, and given nothing else. */
export async function expectTurnedAway(stream, reason) {
  await expect.poll(() => stream.ended).toBe(true);
  expect(stream.response.status).toBe(200);
  expect(stream.frames).toEqual([{ event: "pgcast:close", data: JSON.stringify({ reason }) }]);
  expect(stream.retries[0]).toBeGreaterThanOrEqual(1000);
}
