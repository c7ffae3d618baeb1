import { resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { quote } from "../../model/errors.ts";
import { type Attachment, attach, leave } from "./attachment.ts";
import { findBinaries } from "./binaries.ts";
import { explain, failure } from "./failure.ts";
import { claimFolder, readPassword, USER } from "./folder.ts";

const REATTACH_DELAY_MS = 1000;

/** One user's hold on an embedded Postgres. */
export interface Embedded {
  /** Reaches the database until `close()`, across restarts of Postgres. It holds the password: never log it. */
  url: string;
  /** Lets go of the database. The last user's call shuts Postgres down and waits for that. */
  close(): Promise<void>;
}

/** Starts the Postgres that lives in `dataDir`, creating it if need be, or joins the one that is running there. */
export async function startEmbedded(dataDir: string): Promise<Embedded> {
  if (typeof dataDir !== "string" || dataDir.trim() === "" || /\p{Cc}/u.test(dataDir)) {
    throw failure(`${quote(dataDir)} cannot be a data folder. Give a path on one line, such as ".pgcast".`);
  }
  const folder = resolve(dataDir);
  let attachment: Attachment | undefined;
  try {
    // Before any folder is made, so that a machine without the binaries is left as it was.
    findBinaries();
    const home = claimFolder(folder);
    attachment = await attach(home);
    const password = encodeURIComponent(readPassword(home));
    return {
      // It names its SSL mode so that a PGSSLMODE meant for another database does not apply.
      url: `postgres://${USER}:${password}@127.0.0.1:${attachment.port}/postgres?sslmode=disable`,
      close: hold(home, attachment),
    };
  } catch (error) {
    if (attachment) await leave(attachment.socket);
    throw explain(error, folder);
  }
}

/** Stays attached, through a new keeper if this one dies, until the function that it returns is called. */
function hold(home: string, first: Attachment): () => Promise<void> {
  const closing = new AbortController();
  const { signal } = closing;
  let current = Promise.resolve<Attachment | undefined>(watch(first));
  let closed: Promise<void> | undefined;

  function watch(attachment: Attachment): Attachment {
    attachment.socket.unref().once("close", () => {
      if (!signal.aborted) current = reattach();
    });
    return attachment;
  }

  async function reattach(): Promise<Attachment | undefined> {
    while (!signal.aborted) {
      try {
        return watch(await attach(home, first.port));
      } catch {
        // The keeper has logged the reason, and the caller's queries fail until this works.
        await sleep(REATTACH_DELAY_MS, undefined, { signal, ref: false }).catch(() => {});
      }
    }
    return undefined;
  }

  return () => {
    closing.abort();
    closed ??= current.then((attachment) => attachment && leave(attachment.socket));
    return closed;
  };
}
