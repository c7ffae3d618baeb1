// The checks of the Postgres server, which need no pgcast schema.
import type { Database } from "../../db/database.ts";
import { type Privileges, type ServerFacts, sendProbeNotice } from "../../db/diagnosis.ts";
import { oldestTransaction } from "../../db/health.ts";
import { Notices } from "../../db/notices.ts";
import { Session } from "../../db/session.ts";
import { formatDuration } from "../../model/duration.ts";
import { messageOf, quote } from "../../model/errors.ts";
import { Reporter } from "../../model/reporter.ts";
import { sleep } from "../../model/wakeup.ts";
import type { DatabaseFlags } from "../connection.ts";
import { fail, ok, skip, type Verdict, warn } from "./finding.ts";

const PROBE_EVERY_MS = 50;
const HELD_BACK_TRANSACTIONS = 100_000;
const LISTEN_FIX = "Give --listen-url a URL that leads straight to the same database, past any pooler.";

export function checkConnection({ link }: Database, facts: ServerFacts, poolSize = 10): Verdict {
  const where = `${facts.database} at ${link.address}`;
  if (facts.standby) return fail(`${where} is a standby.`, "Name the primary in the URL, or list every host in it.");
  if (facts.readOnly)
    return fail(`${where} is read-only.`, "Turn default_transaction_read_only off for this role and database.");
  if (!link.pooled && facts.freeConnections <= poolSize) {
    return warn(
      `${where} has ${facts.freeConnections} connections left, and one more process takes ${poolSize + 1}.`,
      "Lower --pool-size, raise max_connections, or put PgBouncer in front.",
    );
  }
  return ok(`Connected to ${where} as ${facts.role}${link.pooled ? ", through a pooler" : ""}.`);
}

/** Connecting has refused a version that is too old. */
export function checkVersion({ version, encoding }: ServerFacts): Verdict {
  if (encoding === "UTF8") return ok(`Postgres ${version}, UTF8.`);
  return fail(
    `Postgres ${version} keeps this database in ${encoding}, not in UTF8.`,
    "Use a database made with: create database … template template0 encoding 'UTF8';",
  );
}

export function checkPrivileges(schema: string, { role, database }: ServerFacts, held: Privileges): Verdict {
  const { owner, denied } = held;
  if (owner === null) {
    if (held.mayCreate && denied.length === 0) return ok(`${role} can create pgcast's tables.`);
    return fail(
      `${role} cannot create pgcast's tables.`,
      held.schemaExists
        ? `As the schema's owner, run: grant usage, create on schema "${schema}" to ${role};`
        : `As the database's owner, run: grant create on database ${database} to ${role};`,
    );
  }
  const fix = held.isOwner
    ? `Grant all on the schema "${schema}" and on its tables, sequences and functions back to ${owner}.`
    : `Connect as ${owner}, or run: grant ${owner} to ${role};`;
  if (denied.length > 0) {
    const more = denied.length > 3 ? ` and ${denied.length - 3} more` : "";
    return fail(`${role} lacks privileges on ${denied.slice(0, 3).join(", ")}${more}.`, fix);
  }
  if (held.isOwner) return ok(`${role} has the rights of the tables' owner.`);
  return warn(`${role} can use the tables, but only their owner can vacuum and upgrade them.`, fix);
}

export function checkDurability({ fsync, fullPageWrites, synchronousCommit }: ServerFacts): Verdict {
  if (!fsync) {
    return fail(
      "fsync is off: a power cut can lose acknowledged events and corrupt the database.",
      "Set fsync = on in postgresql.conf, and reload.",
    );
  }
  if (!fullPageWrites) {
    return warn(
      "full_page_writes is off: a power cut can corrupt the database, unless its storage never tears a page.",
      "Set full_page_writes = on in postgresql.conf, and reload.",
    );
  }
  if (synchronousCommit !== "off") return ok(`fsync is on, and synchronous_commit is ${synchronousCommit}.`);
  return warn(
    "synchronous_commit is off. pgcast turns it on for its own publishes, but a crash can lose your last transactions along with their events.",
    "Set synchronous_commit = on for the roles that publish.",
  );
}

/** Listens as a bus would, and notifies through the pool until that is heard. */
export async function checkNotifications(db: Database, flags: DatabaseFlags, patienceMs: number): Promise<Verdict> {
  if (flags.listen === false) return skip("--no-listen is set, so delivery waits for the poll.");
  if (db.link.pooled && flags.listenUrl === undefined)
    return warn("A pooler cannot pass notifications on, so delivery waits for the poll.", LISTEN_FIX);

  const probe = `doctor:${crypto.randomUUID()}`;
  const over = new AbortController();
  const notices = new Notices();
  let verdict = fail(`No notification arrived within ${formatDuration(patienceMs)}.`, LISTEN_FIX);
  const conclude = (found: Verdict): void => {
    if (!over.signal.aborted) verdict = found;
    over.abort();
  };
  notices.on("queue", (name) => name === probe && conclude(ok("A notification arrived.")));
  const reporter = new Reporter(undefined, (error) => conclude(fail(`Cannot listen. ${messageOf(error)}`, LISTEN_FIX)));
  const listening = new Session(db, notices, flags.listenUrl).run(reporter, over.signal);
  try {
    // The wait starts once the session listens. Until then its own timeouts end it.
    for (let waited = 0; waited < patienceMs && !over.signal.aborted; ) {
      if (notices.listening) {
        await sendProbeNotice(db, probe);
        waited += PROBE_EVERY_MS;
      }
      await sleep(PROBE_EVERY_MS, over.signal);
    }
  } finally {
    over.abort();
    await listening;
  }
  return verdict;
}

export async function checkTransactions(db: Database, { role }: ServerFacts, oldMs: number): Promise<Verdict> {
  const { seconds, pid, prepared, heldBack, hidden } = await oldestTransaction(db);
  if (seconds * 1000 >= oldMs) {
    const age = formatDuration(Math.ceil(seconds) * 1000);
    const harm = "Vacuum cannot clear dead rows meanwhile, which slows queues.";
    if (prepared !== null) {
      return warn(
        `The transaction ${quote(prepared)} was prepared ${age} ago. ${harm}`,
        "End it with COMMIT PREPARED or ROLLBACK PREPARED.",
      );
    }
    return warn(
      `Process ${pid} has had a transaction open for ${age}. ${harm}`,
      `End it, if need be with: select pg_terminate_backend(${pid}); and set idle_in_transaction_session_timeout.`,
    );
  }
  const toSeeAll = `To see all roles' sessions: grant pg_read_all_stats to ${role};`;
  if (heldBack < HELD_BACK_TRANSACTIONS) {
    if (hidden === 0) return ok("No old transaction holds vacuum back.");
    return ok(`No transaction holds much back, but the age of ${hidden} is hidden. ${toSeeAll}`);
  }
  return warn(
    `A session, a standby or a replication slot holds a snapshot from ${heldBack} transactions ago.`,
    `Find it by backend_xmin in pg_stat_activity or xmin in pg_replication_slots. ${toSeeAll}`,
  );
}
