import { once } from "node:events";
import { createServer } from "node:http";
import { openPool } from "../harness/postgres.js";

/** The least that gets a commit to a browser: LISTEN, and write. It has no ids, no replay and no routing. */
export default async function start({ url }) {
  const responses = new Set();
  await openPool(url).listen("orders", (json) => {
    for (const response of responses) response.write(`data: ${json}\n\n`);
  });
  const server = createServer((_, response) => {
    response.writeHead(200, { "Content-Type": "text/event-stream" }).flushHeaders();
    responses.add(response.on("close", () => responses.delete(response)));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return { port: () => server.address().port };
}
