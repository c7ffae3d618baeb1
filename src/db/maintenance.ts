import type { Reporter } from "../model/reporter.ts";
import { sleep } from "../model/wakeup.ts";
import { type Database, SLOW_MS } from "./database.ts";
import type { Notices } from "./notices.ts";

const ROUND_MS = 1000;
const TIDY_TIMEOUT_MS = 30_000;
/** Leaves the database some air between the rounds of a large trim. */
const BREATH_MS = 10;

/** Trims and tidies until `signal` aborts. Every process does; a lock in the database keeps them from overlapping. */
export async function tidy(db: Database, notices: Notices, reporter: Reporter, signal: AbortSignal): Promise<void> {
  const attempt = reporter.guard({ doing: "maintenance" });
  while (!signal.aborted) {
    let more = false;
    await attempt(async () => {
      more = await db.value<boolean>("pgcast.tidy()", [], { timeout: TIDY_TIMEOUT_MS });
      if (!notices.listening) notices.emit("log");
    });
    await sleep(more ? BREATH_MS : ROUND_MS, signal);
  }
}

/** Vacuums the busy tables as soon as they need it, until `signal` aborts. */
export async function vacuum(db: Database, reporter: Reporter, signal: AbortSignal): Promise<void> {
  const attempt = reporter.guard({ doing: "vacuuming" });
  await sleep(ROUND_MS, signal);
  while (!signal.aborted) {
    await attempt(async () => {
      for (const table of await db.value<string[]>("array(select pgcast.tables_to_vacuum())")) {
        await db.command(`vacuum (skip_locked, index_cleanup on) ${table}`, SLOW_MS, signal);
      }
    });
    await sleep(ROUND_MS, signal);
  }
}
