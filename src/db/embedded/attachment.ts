import { type ChildProcessByStdio, spawn } from "node:child_process";
import type { Socket } from "node:net";
import type { Readable, Writable } from "node:stream";
import { fileURLToPath } from "node:url";
import { failure } from "./failure.ts";
import { reachKeeper } from "./lock.ts";
import { plainEnvironment } from "./program.ts";
import { type Answer, encode, firstMessage, LEAVE, type Started } from "./protocol.ts";

// By way of the package's root, so that it names compiled code from src/ as well as from dist/.
const KEEPER = "../../../dist/db/embedded/keeper.js";

// An attempt fails only when a keeper ends under it, so this many in a row is no coincidence.
const ATTEMPTS = 20;

type Keeper = ChildProcessByStdio<Writable, Readable, null>;

/** A claim on a running Postgres. It lasts as long as the socket. */
export interface Attachment {
  socket: Socket;
  port: number;
}

/** Attaches to the folder's keeper, starting one if there is none, and waits until Postgres is ready. */
export async function attach(home: string, promisedPort?: number): Promise<Attachment> {
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    let socket = await reachKeeper(home);
    let keeper: Keeper | undefined;
    let answer: Answer | undefined;
    try {
      if (!socket) {
        keeper = spawnKeeper(home);
        await hasStarted(keeper);
        socket = await reachKeeper(home);
      }
      if (!socket) continue;
      socket.write(encode({ port: promisedPort }));
      answer = await firstMessage<Answer>(socket);
    } finally {
      keeper?.stdin.destroy();
      keeper?.stdout.destroy();
      keeper?.unref();
    }
    if (!answer) continue;
    if ("port" in answer) return { socket, port: answer.port };
    await leave(socket);
    throw failure(answer.error);
  }
  throw failure(
    `The process that runs Postgres on "${home}" keeps ending. Check for a lack of memory, or set DATABASE_URL.`,
  );
}

/** Ends an attachment. If it was the last one, waits until Postgres has shut down. */
export async function leave(socket: Socket): Promise<void> {
  if (socket.destroyed) return;
  await new Promise((resolve) => socket.ref().once("close", resolve).write(encode(LEAVE)));
}

function spawnKeeper(home: string): Keeper {
  return spawn(process.execPath, [fileURLToPath(new URL(KEEPER, import.meta.url)), home], {
    // In a session of its own it hears neither Ctrl-C nor a signal to our process group.
    detached: true,
    env: { ...plainEnvironment(), ELECTRON_RUN_AS_NODE: "1" },
    stdio: ["pipe", "pipe", "ignore"],
    windowsHide: true,
  });
}

async function hasStarted(keeper: Keeper): Promise<void> {
  const exited = new Promise<Started>((resolve, reject) => {
    keeper.on("error", reject);
    keeper.on("exit", (code) => {
      const error = `"${keeper.spawnargs[1]}" did not run. Reinstall pgcast, and keep it out of any bundle.`;
      resolve(code ? { error } : {});
    });
  });
  // Only awaited when the keeper says nothing.
  exited.catch(() => {});
  const { error } = (await firstMessage<Started>(keeper.stdout)) ?? (await exited);
  if (error) throw failure(error);
}
