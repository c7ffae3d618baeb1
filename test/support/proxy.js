import { once } from "node:events";
import { connect, createServer } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";

const MAX_HELD_BYTES = 1024 * 1024;
const READY_FOR_QUERY = Buffer.from("Z\0\0\0\x05", "latin1");

/** A loopback TCP proxy in front of `targetPort`, with the faults of a real network. */
export async function startProxy(targetPort) {
  const sockets = new Set();
  const paths = new Set();
  let refusing = false;
  let delayMs = 0;
  let outage;
  let fatalRequest;

  /** Passes bytes on in order, and then the end of the stream. A slow reader slows the writer. */
  function forward(from, to, path) {
    let queue = Promise.resolve();
    let held = 0;
    const later = (action) => {
      const due = performance.now() + delayMs;
      queue = queue.then(async () => {
        const wait = due - performance.now();
        if (wait > 0) await sleep(wait, undefined, { ref: false });
        while (outage) await outage.over;
        if (!path.dead) action();
      });
    };

    sockets.add(from);
    from.on("data", (chunk) => {
      if (path.dead || path.swallows(from, chunk)) return;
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
    const path = {
      dead: false,
      doomed: false,
      swallows(from, chunk) {
        if (from === client && fatalRequest && chunk.includes(fatalRequest)) {
          fatalRequest = undefined;
          path.doomed = true;
        }
        if (from === client || !path.doomed) return false;
        // Postgres ends an answer with ReadyForQuery, which it sends after the commit.
        if (chunk.includes(READY_FOR_QUERY)) for (const socket of [client, target]) socket.destroy();
        return true;
      },
    };
    paths.add(path);
    client.on("close", () => paths.delete(path));
    forward(client, target, path);
    forward(target, client, path);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");

  const proxy = {
    port: server.address().port,
    /** Drops every open connection, with whatever was on its way. */
    cut() {
      for (const socket of sockets) socket.destroy();
    },
    /** Lets nothing more through the open connections, ever, and tells neither end. New ones work. */
    forget() {
      for (const path of paths) path.dead = true;
    },
    /** Lets the next request that holds `text` reach Postgres, and cuts its connection in place of the answer. */
    loseAnswerTo(text) {
      fatalRequest = text;
    },
    /** Leads new connections to another port, as a changed DNS name would. Open ones carry on. */
    retarget(port) {
      targetPort = port;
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

/** The URL with another port, or with several as a multi-host URL. */
export function atPorts(url, ...ports) {
  return url.replace(/@[^/]+/, `@${ports.map((port) => `127.0.0.1:${port}`).join(",")}`);
}
