// The checks of pgcast's own schema.
import type { Database } from "../../db/database.ts";
import type { ServerFacts } from "../../db/diagnosis.ts";
import { outboxBacklog, outboxFront, tableHealth } from "../../db/health.ts";
import { schemaState } from "../../db/migrate.ts";
import { formatDuration } from "../../model/duration.ts";
import { hasCode } from "../../model/errors.ts";
import { sleep } from "../../model/wakeup.ts";
import { fail, ok, type Verdict, warn } from "./finding.ts";

const LOOK_EVERY_MS = 50;
/** More than the sequencer moves in one round. */
const LARGE_BACKLOG = 10_000;
/** A busy queue makes this many between two vacuums. */
const MANY_DEAD_ROWS = 100_000;

export async function checkSchemaVersion(db: Database): Promise<Verdict> {
  const name = `The schema "${db.schema}"`;
  try {
    const { version, latest, upToDate } = await schemaState(db);
    if (version > latest)
      return warn(`${name} is at version ${version}, ahead of this pgcast but compatible.`, "Upgrade pgcast.");
    if (upToDate) return ok(`${name} is up to date, at version ${version}.`);
    if (version === 0) return fail(`${name} is not installed.`, 'Run "pgcast migrate", or check --schema.');
    const state = version < latest ? `is at version ${version} of ${latest}` : "has the functions of another release";
    return fail(`${name} ${state}.`, 'Run "pgcast migrate".');
  } catch (error) {
    if (hasCode(error, "schema_mismatch")) return fail(`${name} is too new for this pgcast.`, "Upgrade pgcast.");
    throw error;
  }
}

/** A backlog alone says little, as a busy outbox is never empty. What counts is whether its front moves. */
export async function checkOutbox(db: Database, patienceMs: number): Promise<Verdict> {
  const front = await outboxFront(db);
  const deadline = performance.now() + patienceMs;
  while (front !== null && (await outboxFront(db)) === front) {
    if (performance.now() > deadline) {
      return fail(
        `The outbox holds ${await outboxBacklog(db)} or more committed rows, and none was sequenced in ${formatDuration(patienceMs)}.`,
        `Run "pgcast serve" or any process with maintenance on, or schedule: select "${db.schema}".maintain();`,
      );
    }
    await sleep(LOOK_EVERY_MS);
  }
  const backlog = await outboxBacklog(db);
  if (backlog <= LARGE_BACKLOG) return ok(backlog === 0 ? "The outbox is empty." : "The outbox is being sequenced.");
  return warn(
    `The outbox is being sequenced, but ${backlog} or more rows wait.`,
    "After one huge commit this passes. If it lasts, check the database's CPU and disk.",
  );
}

export async function checkBloat(db: Database, { autovacuum }: ServerFacts): Promise<Verdict> {
  const bloated = (await tableHealth(db)).filter(
    ({ deadTuples, liveTuples }) => deadTuples >= MANY_DEAD_ROWS && deadTuples > liveTuples,
  );
  if (bloated.length > 0) {
    const counts = bloated.map((each) => `${each.table} has ${each.deadTuples} dead rows to ${each.liveTuples} live`);
    const tables = bloated.map(({ table }) => `"${db.schema}".${table}`);
    return warn(`${counts.join("; ")}.`, `End any old transaction, then run: vacuum ${tables.join(", ")};`);
  }
  if (autovacuum) return ok("No table is mostly dead rows.");
  return warn("Autovacuum is off, so the log will keep growing.", "Set autovacuum and track_counts on, and reload.");
}
