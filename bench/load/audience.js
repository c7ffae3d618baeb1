import { connect } from "node:net";
import { flatOut } from "./pace.js";
import { MARK } from "./payload.js";
import { PATIENCE_MS, within } from "./waiting.js";

const MARK_BYTE = MARK.charCodeAt(0);
// Below the usual listen backlog of 511: beyond it the kernel drops handshakes, and retries them a second later.
const CONNECTING_AT_ONCE = 400;

/** SSE clients that cost next to nothing: raw sockets that share one buffer and count one byte of each event. */
export class Audience {
  #port;
  #buffer = Buffer.allocUnsafe(1 << 18);
  #clients = [];
  #total = 0;
  #waiter;
  #failure;

  constructor(owner, server) {
    this.#port = server.port;
    owner.defer(() => {
      // A reset leaves no port in TIME_WAIT; a few samples of 10,000 would use them all.
      for (const { socket } of this.#clients) socket.connecting ? socket.destroy() : socket.resetAndDestroy();
    });
  }

  /** Connects `count` clients. `describe(index)` gives `{ path, lastEventId, onText }`; `onText` sees all that arrives. */
  join(count, describe) {
    const joined = flatOut({ workers: CONNECTING_AT_ONCE, count }, (index) => this.#connect(describe(index)));
    return within(PATIENCE_MS, `Connecting ${count} clients`, joined);
  }

  /** Waits until the clients have received `total` events between them. */
  async received(total) {
    if (this.#failure) throw this.#failure;
    if (this.#total >= total) return;
    const reached = new Promise((resolve, reject) => {
      this.#waiter = { total, resolve, reject };
    });
    await within(PATIENCE_MS, () => `${this.#total} of ${total} deliveries arrived`, reached);
  }

  /** Throws unless each client has received exactly `expected(index)` events. */
  verify(expected) {
    this.#clients.forEach(({ events }, index) => {
      if (events !== expected(index)) throw new Error(`Client ${index} got ${events} events, not ${expected(index)}.`);
    });
  }

  #connect({ path, lastEventId, onText }) {
    return new Promise((resolve, reject) => {
      const client = { events: 0, answered: false };
      const fail = (error) => {
        this.#failure ??= error;
        this.#waiter?.reject(error);
        reject(error);
      };
      const callback = (length) => {
        const chunk = this.#buffer.subarray(0, length);
        if (!client.answered) {
          client.answered = true;
          if (chunk.latin1Slice(9, 12) === "200") resolve();
          else fail(new Error(`GET ${path} answered ${chunk}`));
        }
        onText?.(chunk.latin1Slice());
        this.#count(client, chunk);
      };
      const resume = lastEventId === undefined ? "" : `Last-Event-ID: ${lastEventId}\r\n`;
      client.socket = connect({ host: "127.0.0.1", port: this.#port, onread: { buffer: this.#buffer, callback } })
        .on("error", (error) => fail(explain(error)))
        .on("end", () => fail(new Error(`The server ended the stream ${path} after ${client.events} events.`)));
      client.socket.write(
        `GET ${path} HTTP/1.1\r\nHost: 127.0.0.1:${this.#port}\r\nAccept: text/event-stream\r\n${resume}\r\n`,
      );
      this.#clients.push(client);
    });
  }

  #count(client, chunk) {
    let events = 0;
    for (let at = chunk.indexOf(MARK_BYTE); at !== -1; at = chunk.indexOf(MARK_BYTE, at + 1)) events++;
    client.events += events;
    this.#total += events;
    if (this.#total >= this.#waiter?.total) this.#waiter.resolve();
  }
}

function explain(error) {
  if (error.code !== "EMFILE") return error;
  return new Error("Out of file descriptors. Raise the hard limit (ulimit -Hn) to 20000.", { cause: error });
}
