import { once } from "node:events";
import { connect, createServer } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";

const MAX_HELD_BYTES = 1024 * 1024;

/** A loopback TCP proxy in front of `targetPort`, with the faults of a real network. */
export async function startProxy(targetPort) {
  const sockets = new Set();
  let refusing = false;
  let delayMs = 0;
  let outage;

  /** Passes bytes on in order, and then the end of the stream. A slow reader slows the writer. */
  function forward(from, to) {
    let queue = Promise.resolve();
    let held = 0;
    const later = (action) => {
      const due = performance.now() + delayMs;
      queue = queue.then(async () => {
        const wait = due - performance.now();
        if (wait > 0) await sleep(wait, undefined, { ref: false });
        while (outage) await outage.over;
        action();
      });
    };

    sockets.add(from);
    from.on("data", (chunk) => {
      held += chunk.length;
      if (held > MAX_HELD_BYTES) from.pause();
      later(() =>
        to.write(chunk, () => {
          held -= chunk.length;
          if (held <= MAX_HELD_BYTES) from.resume();
        }),
      );
    });
    from.on("end", () => later(() => to.end()));
    from.on("error", () => later(() => to.destroy()));
    from.on("close", () => sockets.delete(from));
  }

  const server = createServer({ allowHalfOpen: true, noDelay: true }, (client) => {
    if (refusing) return void client.on("error", () => {}).resetAndDestroy();
    const target = connect({ host: "127.0.0.1", port: targetPort, allowHalfOpen: true, noDelay: true });
    forward(client, target);
    forward(target, client);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");

  const proxy = {
    port: server.address().port,
    /** Drops every open connection, with whatever was on its way. */
    cut() {
      for (const socket of sockets) socket.destroy();
    },
    /** Resets new connections as they arrive. Open ones carry on. */
    refuse(on = true) {
      refusing = on;
    },
    /** Adds this much latency in each direction. */
    delay(ms) {
      delayMs = ms;
    },
    /** Lets nothing through, not even a close. As with TCP, what was sent arrives afterwards unless it is cut. */
    blackhole(on = true) {
      if (on && !outage) {
        const started = {};
        started.over = new Promise((resolve) => {
          started.end = resolve;
        });
        outage = started;
      } else if (!on) {
        outage?.end();
        outage = undefined;
      }
    },
    async close() {
      const closed = new Promise((resolve) => server.close(resolve));
      proxy.cut();
      await closed;
    },
  };
  return proxy;
}
