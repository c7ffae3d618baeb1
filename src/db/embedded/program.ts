import { spawn } from "node:child_process";
import { join } from "node:path";
import type { Writable } from "node:stream";
import type { Account } from "./account.ts";

/** Which Postgres programs to run, as whom, and where their output goes. */
export interface Installation {
  bin: string;
  account: Account;
  log(text: string): void;
}

/** A running `postgres` or `initdb`. */
export interface Program {
  pid: number | undefined;
  /** Resolves, once it has ended, to whether it succeeded. */
  exited: Promise<boolean>;
  /** What it last said was wrong. */
  complaint(): string;
  /** INT asks for a clean shutdown, QUIT for an immediate one. */
  signal(name: "INT" | "QUIT"): void;
}

// Leaves a watcher on descriptor 3, then becomes the program. The watcher reads a line if the program
// ends first, and the end of the pipe if we do, however we died.
const TETHER = '( (read line <&3 || kill -INT $$) >/dev/null 2>&1 & ); exec "$@" 3<&-';

const KEPT_OUTPUT = 4096;
const INHERITED = /^(PATH|TZ|TMPDIR|TEMP|TMP|SYSTEMROOT|COMSPEC|LD_LIBRARY_PATH)$/i;

/** The environment for our own processes: PGDATA, NODE_OPTIONS and the like are meant for someone else. */
export function plainEnvironment(): NodeJS.ProcessEnv {
  const inherited = Object.entries(process.env).filter(([name]) => INHERITED.test(name));
  return { ...Object.fromEntries(inherited), LC_ALL: "C" };
}

/** Runs a program that no terminal signal reaches and that stops when this process ends. */
export function runProgram({ bin, account, log }: Installation, name: string, args: string[]): Program {
  const windows = process.platform === "win32";
  const env = plainEnvironment();
  // On Windows, Node already ends a child with its parent.
  const child = windows
    ? spawn(join(bin, name), args, { env, stdio: ["ignore", "ignore", "pipe"], windowsHide: true })
    : spawn("/bin/sh", ["-c", TETHER, "pgcast-tether", ...account.prefix, join(bin, name), ...args], {
        env,
        cwd: "/",
        uid: account.id,
        gid: account.id,
        detached: true,
        stdio: ["ignore", "ignore", "pipe", "pipe"],
      });

  let output = "";
  const record = (text: string) => {
    output = (output + text).slice(-KEPT_OUTPUT);
    log(text);
  };
  child.stderr?.setEncoding("utf8").on("data", record);
  const tether = child.stdio[3] as Writable | undefined;
  tether?.on("error", () => {});

  const exited = new Promise<boolean>((resolve) => {
    child.on("error", (error) => {
      record(`${error.message}\n`);
      resolve(false);
    });
    child.on("close", (code) => resolve(code === 0));
    child.on("exit", (code) => {
      tether?.end("\n");
      // Its children may hold its output open, and a killed program has no last words to wait for.
      if (code === null) resolve(false);
      else setTimeout(() => resolve(code === 0), 500).unref();
    });
  });

  return {
    pid: child.pid,
    exited,
    complaint() {
      const lines = output.trim().split("\n");
      const line = lines.findLast((line) => /FATAL:|PANIC:|error:/.test(line)) ?? lines.at(-1);
      return line?.replace(/^.*(FATAL|PANIC|error):\s+/, "") || `${name} ended without a message`;
    },
    signal(signal) {
      if (!windows) child.kill(`SIG${signal}`);
      else if (name !== "postgres") child.kill();
      else {
        const kill = spawn(join(bin, "pg_ctl"), ["kill", signal, `${child.pid}`], {
          stdio: "ignore",
          windowsHide: true,
        });
        kill.on("error", () => child.kill());
      }
    },
  };
}
