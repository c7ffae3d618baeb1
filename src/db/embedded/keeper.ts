// The keeper: a process of its own that runs a folder's Postgres for as long as any process is attached.
// It outlives the one that started it, and sees each of them end, however they end, as a closed socket.
import { createServer, type Socket } from "node:net";
import { explain } from "./failure.ts";
import { type Lock, takeLock } from "./lock.ts";
import { type Answer, type Attach, encode, type LEAVE, onMessage } from "./protocol.ts";
import { Supervisor } from "./supervisor.ts";

/** Returns what to do with each connection. Exits the process after the last attachment has ended. */
function keep(home: string, lock: Lock): (socket: Socket) => void {
  const supervisor = new Supervisor(home, lock);
  // The starter counts, by our stdin, until somebody attaches: we neither leave before it arrives nor wait for ever.
  const attached = new Set<object>([process.stdin]);

  async function detach(holder: object): Promise<void> {
    if (!attached.delete(holder) || attached.size > 0) return;
    await supervisor.stop();
    lock.release();
    process.exit(0);
  }

  async function answer({ port }: Attach): Promise<Answer> {
    try {
      return { port: await supervisor.ready(port) };
    } catch (error) {
      return { error: explain(error, home).message };
    }
  }

  process.stdin.on("close", () => detach(process.stdin)).resume();
  return (socket) => {
    socket.on("close", () => detach(socket));
    onMessage<Attach | typeof LEAVE>(socket, async (message) => {
      // While we are leaving, a newcomer waits for our exit to close its socket, and then starts the next keeper.
      if (attached.size === 0) return;
      if ("leave" in message) {
        await detach(socket);
        socket.destroy();
      } else {
        attached.add(socket).delete(process.stdin);
        socket.write(encode(await answer(message)));
      }
    });
  };
}

async function main(home: string): Promise<void> {
  // The starter may be dead by the time that we report to it.
  process.stdout.on("error", () => {});
  process.stdin.on("error", () => {});
  const server = createServer((socket) => socket.on("error", () => {}));
  try {
    process.chdir(home);
    const lock = await takeLock(home, server);
    if (lock) server.on("connection", keep(home, lock));
    process.stdout.write(encode({}), () => lock ?? process.exit(0));
  } catch (error) {
    process.stdout.write(encode({ error: explain(error, home).message }), () => process.exit(1));
  }
}

await main(process.argv[2] ?? "");
