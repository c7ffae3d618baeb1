// A folder has one keeper: the process that listens on the socket in its lock folder. The system closes
// that socket when the process dies, so unlike a pid in a file it cannot claim a dead owner to be alive.
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import * as fs from "node:fs";
import { connect, type Server, type Socket } from "node:net";
import { join } from "node:path";
import { errnoOf } from "./failure.ts";
import { layout } from "./folder.ts";

const MAX_SOCKET_PATH = 100;
const WINDOWS = process.platform === "win32";

export interface Lock {
  /** False once the folder has been deleted or moved. */
  isHeld(): boolean;
  release(): void;
}

/** Connects to the folder's keeper, if it has a live one. */
export async function reachKeeper(home: string): Promise<Socket | undefined> {
  const { lock } = layout(home);
  const [name] = namesIn(lock);
  return name === undefined ? undefined : reach(lock, name);
}

/** Makes `server` the keeper's socket, unless the folder has a keeper. `home` must be the working directory. */
export async function takeLock(home: string, server: Server): Promise<Lock | undefined> {
  const { lock } = layout(home);
  for (const name of namesIn(lock)) {
    const socket = await reach(lock, name);
    if (socket) return void socket.destroy();
    // Names never repeat, so this cannot remove a newer keeper's socket.
    fs.rmSync(join(lock, name), { force: true });
  }
  removeIfEmpty(lock);

  const name = randomBytes(8).toString("hex");
  const claim = `claim-${name}`;
  fs.mkdirSync(claim, { mode: 0o700 });
  try {
    if (WINDOWS) fs.writeFileSync(join(claim, name), "");
    await once(server.listen(WINDOWS ? pipeNamed(name) : join(claim, name)), "listening");
    // A rename never replaces a folder that holds something, so exactly one claim wins.
    fs.renameSync(claim, lock);
  } catch (error) {
    fs.rmSync(claim, { recursive: true, force: true });
    if (server.listening && ["ENOTEMPTY", "EEXIST", "EPERM"].includes(errnoOf(error))) return undefined;
    throw error;
  }
  return {
    isHeld: () => fs.existsSync(join(lock, name)),
    release() {
      fs.rmSync(join(lock, name), { force: true });
      removeIfEmpty(lock);
    },
  };
}

async function reach(lock: string, name: string): Promise<Socket | undefined> {
  if (WINDOWS) return dial(pipeNamed(name));
  if (Buffer.byteLength(join(lock, name)) <= MAX_SOCKET_PATH) return dial(join(lock, name));
  const shortcut = fs.mkdtempSync("/tmp/pgcast-");
  try {
    fs.symlinkSync(join(lock, name), join(shortcut, name));
    return await dial(join(shortcut, name));
  } finally {
    fs.rmSync(shortcut, { recursive: true, force: true });
  }
}

async function dial(path: string): Promise<Socket | undefined> {
  // Users of the socket act on "close", which follows every error.
  const socket = connect(path).on("error", () => {});
  try {
    await once(socket, "connect");
    return socket;
  } catch (error) {
    if (["ECONNREFUSED", "ECONNRESET", "ENOENT", "ENOTSOCK"].includes(errnoOf(error))) return undefined;
    throw error;
  }
}

function pipeNamed(name: string): string {
  return `\\\\.\\pipe\\pgcast-${name}`;
}

function namesIn(lock: string): string[] {
  try {
    return fs.readdirSync(lock);
  } catch (error) {
    if (errnoOf(error) === "ENOENT") return [];
    throw error;
  }
}

function removeIfEmpty(lock: string): void {
  try {
    fs.rmdirSync(lock);
  } catch {
    // It is gone already, or a new keeper has it.
  }
}
