import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { createChannel, createSession } from "better-sse";

/** One better-sse channel, in memory. */
export default async function start() {
  const channel = createChannel();
  const server = createServer(async (request, response) => {
    if (request.method === "POST") {
      channel.broadcast(await text(request));
      response.end();
    } else {
      // The body is JSON already; the default serializer would encode it again for each client.
      channel.register(await createSession(request, response, { serializer: (json) => json }));
    }
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return { port: () => server.address().port };
}
