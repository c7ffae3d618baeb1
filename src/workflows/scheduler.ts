import type { Database } from "../db/database.ts";
import type { Reporter } from "../model/reporter.ts";
import { sleep } from "../model/wakeup.ts";
import { cronTicker, type Missed, type Ticker, ticksToFire } from "./cron.ts";

const ROUND_MS = 1000;

interface Due {
  name: string;
  revision: string;
  cron: string | null;
  timezone: string | null;
  missed: Missed;
  nextAt: string;
}

/** Fires the ticks that are due, by the database's clock, until `signal` aborts. Any number of processes may. */
export async function fireSchedules(db: Database, reporter: Reporter, signal: AbortSignal): Promise<void> {
  const attempt = reporter.guard({ doing: "firing schedules" });
  while (!signal.aborted) {
    let pause = ROUND_MS;
    await attempt(async () => {
      const { now, due, dueIn } = await db.value<{ now: string; due: Due[]; dueIn: number | null }>(
        "pgcast.due_schedules()",
      );
      pause = Math.min(pause, dueIn ?? pause);
      const faults: unknown[] = [];
      // A schedule that throws must not keep those after it from firing.
      for (const schedule of due) {
        if (await fire(db, schedule, new Date(now)).catch((error) => void faults.push(error))) pause = 0;
      }
      if (faults.length > 0) throw faults[0];
    });
    await sleep(pause, signal);
  }
}

async function fire(
  db: Database,
  { name, revision, cron, timezone, missed, nextAt }: Due,
  now: Date,
): Promise<boolean> {
  const next: Ticker = cron === null ? () => null : cronTicker(cron, timezone);
  const { ticks, following } = ticksToFire(next, missed, new Date(nextAt), now);
  return db.value("pgcast.fire_schedule($1, $2::uuid, $3::timestamptz[], $4::timestamptz)", [
    name,
    revision,
    ticks.map((tick) => tick.toISOString()),
    following?.toISOString(),
  ]);
}
