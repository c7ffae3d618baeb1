import { randomBytes } from "node:crypto";
import * as fs from "node:fs";
import { join } from "node:path";
import { quote } from "../../model/errors.ts";
import { POSTGRES_MAJOR } from "./binaries.ts";
import { errnoOf, failure } from "./failure.ts";

/** The one folder that we make in a data folder. Finding it there is what marks the data folder as ours. */
const HOME = "pgcast-postgres";

/** What a new volume, a file browser or a repository leaves in a folder that its owner calls empty. */
const CLUTTER = ["lost+found", ".DS_Store", "Thumbs.db", ".gitignore", ".gitkeep"];

/** Postgres cuts a path off at 1024 bytes, and needs room for its own names below ours. */
const MAX_PATH_BYTES = 900;

/** The superuser of every embedded cluster. */
export const USER = "pgcast";

/** The stored format: docs/embedded.md describes it, and later releases must keep reading it. */
export function layout(home: string): Record<"data" | "password" | "port" | "log" | "lock", string> {
  return {
    data: join(home, "data"),
    password: join(home, "password"),
    port: join(home, "port"),
    log: join(home, "postgres.log"),
    lock: join(home, "keeper"),
  };
}

/** Makes `dataDir` ours, or checks that it is, and returns the real path of our folder in it. */
export function claimFolder(dataDir: string): string {
  if (Buffer.byteLength(dataDir) > MAX_PATH_BYTES) {
    throw failure(
      `The path ${quote(dataDir)} is over ${MAX_PATH_BYTES} bytes long. Choose a shorter one for the data.`,
    );
  }
  try {
    fs.mkdirSync(dataDir, { recursive: true });
  } catch (error) {
    if (!["EEXIST", "ENOTDIR"].includes(errnoOf(error))) throw error;
    throw failure(`"${dataDir}" is not a folder. Choose a new or empty folder for the data.`, error);
  }
  const entries = fs.readdirSync(dataDir);
  const foreign = entries.find((name) => !CLUTTER.includes(name));
  if (foreign !== undefined && !entries.includes(HOME)) {
    throw failure(`"${dataDir}" holds "${foreign}" and is not a pgcast data folder. Choose a new or empty folder.`);
  }
  const home = join(fs.realpathSync(dataDir), HOME);
  fs.mkdirSync(home, { recursive: true, mode: 0o700 });
  const { uid } = fs.statSync(home);
  if (process.geteuid && uid !== process.geteuid()) {
    throw failure(`"${home}" belongs to user ${uid}. Run as that user, or stop it and take it over with "chown -R".`);
  }
  if (!entries.includes(".gitignore")) fs.writeFileSync(join(dataDir, ".gitignore"), "*\n");
  // The user's own .gitignore is left alone, and may not cover the password.
  else if (!fs.existsSync(join(home, ".gitignore"))) fs.writeFileSync(join(home, ".gitignore"), "*\n");
  return home;
}

/** Refuses data that these binaries cannot open. */
export function checkVersion(home: string): void {
  const file = join(layout(home).data, "PG_VERSION");
  if (!fs.existsSync(file)) throw failure(`"${file}" is missing. Restore the data folder from a backup.`);
  const version = fs.readFileSync(file, "utf8").trim();
  if (version === POSTGRES_MAJOR) return;
  throw failure(
    `"${home}" holds data of Postgres ${version}, and this pgcast embeds Postgres ${POSTGRES_MAJOR}. ` +
      "Use the pgcast release that made it, or move the data with pg_dump to a new data folder.",
  );
}

/** Makes up a password, and has it on disk before any data depends on it. */
export function createPassword(home: string): string {
  const password = randomBytes(24).toString("hex");
  fs.writeFileSync(layout(home).password, `${password}\n`, { mode: 0o600 });
  flush(layout(home).password);
  return password;
}

export function readPassword(home: string): string {
  const file = layout(home).password;
  const password = fs.existsSync(file) ? fs.readFileSync(file, "utf8").trim() : "";
  if (!password) throw failure(`"${file}" is missing or empty. Restore it from a backup of the data folder.`);
  return password;
}

/** Whether a database has been made in `dataDir`. */
export function holdsDatabase(dataDir: string): boolean {
  return fs.existsSync(layout(join(dataDir, HOME)).data);
}

/** The port of the last run, if it is known. */
export function readPort(home: string): number | undefined {
  const file = layout(home).port;
  const port = fs.existsSync(file) ? Number(fs.readFileSync(file, "utf8")) : 0;
  return Number.isInteger(port) && port > 0 && port < 65_536 ? port : undefined;
}

/** Makes a file's content, or a folder's list of names, survive a power cut. */
export function flush(path: string): void {
  const folder = fs.statSync(path).isDirectory();
  if (folder && process.platform === "win32") return;
  const descriptor = fs.openSync(path, folder ? "r" : "r+");
  try {
    fs.fsyncSync(descriptor);
  } finally {
    fs.closeSync(descriptor);
  }
}
