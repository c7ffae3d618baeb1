import { randomInt } from "node:crypto";
import { createServer } from "node:net";
import { failure } from "./failure.ts";

// Below the ports that systems hand to outgoing connections, so none takes ours while Postgres restarts.
const LOWEST = 20_000;
const HIGHEST = 32_767;
const ATTEMPTS = 100;

/** A free loopback port: `preferred` if possible. */
export async function choosePort(preferred?: number): Promise<number> {
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const port = attempt === 0 && preferred ? preferred : randomInt(LOWEST, HIGHEST + 1);
    if (await isFree(port)) return port;
  }
  throw failure(`No port from ${LOWEST} to ${HIGHEST} can be opened on 127.0.0.1. Allow one, or set DATABASE_URL.`);
}

/** Whether a server could listen on this loopback port now. */
export function isFree(port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const probe = createServer((socket) => socket.destroy());
    probe.on("error", () => resolve(false));
    probe.listen({ port, host: "127.0.0.1", exclusive: true }, () => probe.close(() => resolve(true)));
  });
}
