import { createParser } from "eventsource-parser";
import { expect, onTestFinished } from "vitest";

/**
 * Opens an SSE stream and collects it until the test ends.
 * `frames` has every frame as `{ event, id, data }`, `events` the parsed unnamed ones, and `text` the bytes as sent.
 */
export async function openStream(url, headers = {}) {
  const aborter = new AbortController();
  onTestFinished(() => aborter.abort());
  const response = await fetch(url, { headers, signal: aborter.signal });
  const stream = {
    response,
    frames: [],
    retries: [],
    text: "",
    ended: false,
    close: () => aborter.abort(),
    get events() {
      return stream.frames.filter((frame) => !frame.event).map((frame) => JSON.parse(frame.data));
    },
    get data() {
      return stream.events.map((event) => event.data);
    },
    /** Waits for the control event `pgcast:<name>` and returns the first one. */
    async control(name) {
      const find = () => stream.frames.find((frame) => frame.event === `pgcast:${name}`);
      await expect.poll(find, { message: `pgcast:${name}` }).toBeDefined();
      return { id: find().id && Number(find().id), ...JSON.parse(find().data) };
    },
  };
  const parser = createParser({
    onEvent: (frame) => stream.frames.push(frame),
    onRetry: (ms) => stream.retries.push(ms),
  });
  (async () => {
    for await (const chunk of response.body.pipeThrough(new TextDecoderStream())) {
      stream.text += chunk;
      parser.feed(chunk);
    }
  })()
    .catch(() => {})
    .finally(() => {
      stream.ended = true;
    });
  return stream;
}

/** Opens a stream and waits until it has caught up. */
export async function liveStream(url, headers) {
  const stream = await openStream(url, headers);
  await stream.control("live");
  return stream;
}

/** Makes a request and returns `{ status, headers, text, body }`. An object body is sent as JSON. */
export async function call(method, url, body, headers = {}) {
  const isRaw = body === undefined || typeof body === "string" || body instanceof Uint8Array;
  const response = await fetch(url, {
    method,
    body: isRaw ? body : JSON.stringify(body),
    headers: { ...(body === undefined ? {} : { "content-type": "application/json" }), ...headers },
  });
  const text = await response.text();
  const isJson = response.headers.get("content-type")?.includes("json") && text !== "";
  return { status: response.status, headers: response.headers, text, body: isJson ? JSON.parse(text) : undefined };
}
