import { resolve } from "node:path";
import { type Command, Option } from "commander";
import { holdsDatabase } from "../db/embedded/folder.ts";
import type { Bus } from "../facade.ts";
import { type ConnectOptions, connect } from "../index.ts";
import { PgcastError } from "../model/errors.ts";
import { type Limits, resolveLimits } from "../model/limits.ts";
import { addFlags, durationFlag, integerFlag, sizeFlag } from "./flags.ts";

/** The flags of every command that uses the database. */
export interface DatabaseFlags extends Partial<Limits> {
  databaseUrl?: string;
  dataDir?: string;
  schema?: string;
  migrate?: boolean;
  poolSize?: number;
  listen?: boolean;
  listenUrl?: string;
  pollInterval?: number;
}

/** The flags that say where the schema is. */
export function schemaFlags(): Option[] {
  return [
    new Option("--database-url <url>", "the Postgres to use (default: DATABASE_URL, or else an embedded one)"),
    new Option("--data-dir <folder>", 'where the embedded Postgres lives (default: ".pgcast")'),
    new Option("--schema <name>", 'the schema that holds everything (default: "pgcast")'),
  ];
}

/** Adds a command that uses the database. */
export function databaseCommand(parent: Command, usage: string, description: string): Command {
  const flags = [
    ...schemaFlags(),
    new Option("--no-migrate", "refuse a schema that is behind instead of upgrading it"),
    integerFlag("--pool-size <count>", "database connections (default: 10)", 2, 1000),
    new Option("--no-listen", "poll instead of listening for notifications"),
    new Option("--listen-url <url>", "a direct URL to listen on, past a pooler"),
    durationFlag("--poll-interval <duration>", "how often to look without a notification (default: 1s, or 250ms)"),
  ];
  return addFlags(
    parent.command(usage).description(description),
    flags.map((flag) => flag.helpGroup("Database:")),
  );
}

export function limitFlags(): Option[] {
  return [
    sizeFlag("--max-event-bytes <size>", "the size of one event or message (default: 1MB)"),
    sizeFlag("--max-batch-bytes <size>", "the size of one batch (default: 16MB)"),
    integerFlag("--max-batch-events <count>", "items in one batch (default: 10000)"),
    integerFlag("--max-depth <count>", "how deep JSON may nest (default: 256)"),
  ].map((flag) => flag.helpGroup("Limits:"));
}

export function limitsOf({ maxEventBytes, maxBatchBytes, maxBatchEvents, maxDepth }: DatabaseFlags): Limits {
  return resolveLimits({ maxEventBytes, maxBatchBytes, maxBatchEvents, maxDepth });
}

/** The database that the flags name. A flag wins over a variable, and a URL over a folder. */
export function databaseOf(command: Command): { url: string } | { dataDir: string } {
  const { databaseUrl, dataDir = ".pgcast" } = command.opts<DatabaseFlags>();
  const folderFlag = command.getOptionValueSource("dataDir") === "cli";
  if (folderFlag && command.getOptionValueSource("databaseUrl") === "cli") {
    throw new PgcastError("invalid_option", "--database-url and --data-dir each name a database. Give one of them.");
  }
  return databaseUrl === undefined || folderFlag ? { dataDir } : { url: databaseUrl };
}

/** Connects as the command's flags say, runs `work`, and closes. */
export async function withBus<T>(
  command: Command,
  work: (bus: Bus) => Promise<T>,
  options: ConnectOptions = {},
): Promise<T> {
  const flags = command.opts<DatabaseFlags>();
  const { schema, migrate, poolSize, listen, listenUrl, pollInterval } = flags;
  const limits = limitsOf(flags);
  const database = databaseOf(command);
  // In the wrong folder, or with DATABASE_URL forgotten, a command would succeed on an empty bus without a word.
  if ("dataDir" in database && flags.dataDir === undefined && !holdsDatabase(database.dataDir)) {
    const notice = `DATABASE_URL is not set, so a new embedded database is made in ${resolve(database.dataDir)}`;
    if (options.logger) options.logger.info({}, notice);
    else console.error(`pgcast: ${notice}`);
  }
  const bus = await connect({
    ...database,
    schema,
    migrate,
    poolSize,
    listen,
    listenUrl,
    pollInterval,
    limits,
    ...options,
  });
  try {
    return await work(bus);
  } finally {
    await bus.close();
  }
}

/** For a command that does one thing and leaves. */
export const BRIEF: ConnectOptions = { maintenance: false, listen: false };
