import { once } from "node:events";
import { connect } from "node:net";
import { PATIENCE_MS } from "./waiting.js";

/** Opens `count` keep-alive connections. Each is a function `(topic, data)` that posts and resolves to the answer's body. */
export function openPublishers(owner, server, count) {
  return Promise.all(Array.from({ length: count }, () => openPublisher(owner, server)));
}

async function openPublisher(owner, { port }) {
  const socket = connect({ host: "127.0.0.1", port, noDelay: true }).setEncoding("latin1");
  owner.defer(() => socket.destroy());
  let answer = "";
  let waiter;
  socket.on("data", (text) => {
    answer += text;
    const body = bodyOf(answer);
    if (body === undefined) return;
    if (answer.startsWith("HTTP/1.1 2")) waiter.resolve(body);
    else waiter?.reject(new Error(`A publish was refused: ${answer}`));
    answer = "";
  });
  socket.on("error", (error) => waiter?.reject(error));
  socket.on("close", () => waiter?.reject(new Error("The server closed a publisher's connection.")));
  socket.setTimeout(PATIENCE_MS, () => waiter?.reject(new Error("A publish got no answer.")));
  await once(socket, "connect");

  return (topic, data) =>
    new Promise((resolve, reject) => {
      waiter = { resolve, reject };
      const body = JSON.stringify(data);
      const headers = `Host: 127.0.0.1:${port}\r\nContent-Type: application/json\r\nContent-Length: ${body.length}`;
      socket.write(`POST /topics/${topic} HTTP/1.1\r\n${headers}\r\n\r\n${body}`, (error) => error && reject(error));
    });
}

/** The body of an HTTP response, or undefined while some of it is still to come. */
function bodyOf(response) {
  const start = response.indexOf("\r\n\r\n") + 4;
  if (start < 4) return undefined;
  const [head, body] = [response.slice(0, start), response.slice(start)];
  if (/^transfer-encoding: chunked/im.test(head)) {
    return response.endsWith("\r\n0\r\n\r\n")
      ? body
          .split("\r\n")
          .filter((_, line) => line % 2 === 1)
          .join("")
      : undefined;
  }
  return body.length >= Number(/^content-length: (\d+)/im.exec(head)?.[1] ?? 0) ? body : undefined;
}
