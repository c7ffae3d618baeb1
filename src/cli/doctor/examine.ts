import { Database } from "../../db/database.ts";
import { privileges, publishProbe, type ServerFacts, serverFacts } from "../../db/diagnosis.ts";
import { type DatabaseOptions, open } from "../../db/open.ts";
import { hasCode, messageOf } from "../../model/errors.ts";
import type { DatabaseFlags } from "../connection.ts";
import { type Finding, fail, skip, type Verdict } from "./finding.ts";
import { checkGateway, checkProxy, type Probe } from "./proxy.ts";
import * as server from "./server.ts";
import * as tables from "./tables.ts";

export interface Examination {
  /** Where the database is, or the reason that there is none to look at. */
  database: DatabaseOptions | Verdict;
  schema: string;
  flags: DatabaseFlags;
  gateway: Pick<Probe, "url" | "token"> | undefined;
  patienceMs: number;
  oldTransactionMs: number;
}

/** Yields each finding as it is made. A check that another's failure makes pointless is left out or skipped. */
export async function* examine(examination: Examination): AsyncGenerator<Finding> {
  const { database, schema, gateway, patienceMs } = examination;
  let db: Database | undefined;
  let facts: ServerFacts | undefined;
  try {
    yield await attempt("connection", "Check DATABASE_URL or --database-url.", async () => {
      if ("status" in database) return database;
      db = new Database(await open(database), schema);
      facts = await serverFacts(db);
      return server.checkConnection(db, facts, examination.flags.poolSize);
    });
    const usable = db && facts && (yield* examineDatabase(db, facts, examination)) ? db : undefined;

    if (!gateway) return yield { check: "proxy", ...skip("Give --url, a gateway's public address, to check it.") };
    const probe: Probe = { ...gateway, patienceMs, publish: usable && ((topic) => publishProbe(usable, topic)) };
    const reached = await attempt("gateway", "Check --url.", () => checkGateway(probe));
    yield reached;
    if (reached.status === "ok") yield await attempt("proxy", "Read the proxy's log.", () => checkProxy(probe));
  } finally {
    await db?.close();
  }
}

/** Returns whether an event can be published. */
async function* examineDatabase(
  db: Database,
  facts: ServerFacts,
  { flags, patienceMs, oldTransactionMs }: Examination,
): AsyncGenerator<Finding, boolean> {
  const check = (name: string, run: () => Verdict | Promise<Verdict>): Promise<Finding> =>
    attempt(name, "Read the database's log, and run doctor again.", run);
  const after = (needed: Finding, name: string, run: () => Promise<Verdict>): Promise<Finding> =>
    check(name, ["ok", "warn"].includes(needed.status) ? run : () => skip(`This needs the ${needed.check}.`));

  yield await check("version", () => server.checkVersion(facts));
  const rights = await check("privileges", async () => server.checkPrivileges(db.schema, facts, await privileges(db)));
  yield rights;
  const schema = await after(rights, "schema", () => tables.checkSchemaVersion(db));
  yield schema;
  yield await check("notifications", () =>
    facts.standby ? skip("A standby has none.") : server.checkNotifications(db, flags, patienceMs),
  );
  yield await check("durability", () => server.checkDurability(facts));
  const outbox = await after(schema, "outbox", () => tables.checkOutbox(db, patienceMs));
  yield outbox;
  yield await after(schema, "bloat", () => tables.checkBloat(db, facts));
  yield await check("transactions", () => server.checkTransactions(db, facts, oldTransactionMs));
  return ["ok", "warn"].includes(outbox.status) && !facts.readOnly;
}

async function attempt(check: string, fix: string, run: () => Verdict | Promise<Verdict>): Promise<Finding> {
  try {
    return { check, ...(await run()) };
  } catch (error) {
    // A wrong call is no finding.
    if (hasCode(error, "invalid_option")) throw error;
    return { check, ...fail(messageOf(error), fix) };
  }
}
