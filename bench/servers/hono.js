import { once } from "node:events";
import { serve } from "@hono/node-server";
import { Hono } from "hono";
import { streamSSE } from "hono/streaming";

/** One topic on Hono's `streamSSE`, in memory. */
export default async function start() {
  const streams = new Set();
  let lastId = 0;
  const app = new Hono()
    .get("/events", (c) =>
      streamSSE(c, async (stream) => {
        streams.add(stream);
        await stream.write(": open\n\n");
        await new Promise((resolve) => stream.onAbort(resolve));
        streams.delete(stream);
      }),
    )
    .post("/topics/:topic", async (c) => {
      const event = { data: await c.req.text(), id: String(++lastId) };
      await Promise.all(Array.from(streams, (stream) => stream.writeSSE(event)));
      return c.body(null, 204);
    });
  const server = serve({ fetch: app.fetch, port: 0, hostname: "127.0.0.1" });
  await once(server, "listening");
  return { port: () => server.address().port };
}
