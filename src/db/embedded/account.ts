import { spawnSync } from "node:child_process";
import { chmodSync, lchownSync, readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { failure } from "./failure.ts";

/** Who Postgres runs as. */
export interface Account {
  /** A command that changes identity and then becomes the program named after it. */
  prefix: string[];
  /** The user and group id to start the process with. */
  id?: number;
  /** The user and group id that must own the data. */
  owner?: number;
}

// initdb wants an id that has a name: "nobody", or "daemon" on macOS, where nobody's id is negative.
const GUEST = process.platform === "darwin" ? 1 : 65534;

// The first two leave the folder closed to everybody but root, the guest's other processes included.
const WAYS_TO_LEAVE_ROOT: readonly Account[] = [
  { prefix: ["unshare", "--user", `--map-user=${GUEST}`, `--map-group=${GUEST}`], owner: 0 },
  {
    prefix: [
      "setpriv",
      `--reuid=${GUEST}`,
      `--regid=${GUEST}`,
      "--clear-groups",
      "--securebits=+no_setuid_fixup",
      "--inh-caps=+dac_override",
      "--ambient-caps=+dac_override",
    ],
    owner: GUEST,
  },
  { prefix: [], id: GUEST, owner: GUEST },
];

/**
 * Picks an account that can run `bin` and enter `home`, since Postgres refuses to run as root.
 * Closes `home`, which must be a folder of our own, as far as that account allows.
 */
export function chooseAccount(bin: string, home: string): Account {
  if (process.geteuid?.() !== 0) {
    chmodSync(home, 0o700);
    return { prefix: [] };
  }
  for (const account of WAYS_TO_LEAVE_ROOT) {
    chmodSync(home, account.id === undefined ? 0o700 : 0o711);
    const probe = [...account.prefix, "/bin/sh", "-c", 'cd "$0" && test -x "$1"', home, join(bin, "postgres")];
    const options = { uid: account.id, gid: account.id, stdio: "ignore" } as const;
    if (spawnSync("/usr/bin/env", probe, options).status === 0) return account;
  }
  chmodSync(home, 0o700);
  throw failure(
    `Postgres does not run as root, and no other user can reach both "${home}" and "${bin}". ` +
      "Run as an ordinary user, install util-linux (for setpriv), or set DATABASE_URL.",
  );
}

/** Gives `folder` and all that it holds to the account. The folder goes last, so an interrupted call is repeated. */
export function handOver(folder: string, { owner }: Account): void {
  if (owner === undefined || statSync(folder).uid === owner) return;
  for (const entry of readdirSync(folder, { withFileTypes: true })) {
    const path = join(folder, entry.name);
    if (entry.isDirectory()) handOver(path, { prefix: [], owner });
    else lchownSync(path, owner, owner);
  }
  lchownSync(folder, owner, owner);
}
