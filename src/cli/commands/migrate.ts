import type { Command } from "commander";
import { Database } from "../../db/database.ts";
import { migrate, migrationSql, schemaState } from "../../db/migrate.ts";
import { open } from "../../db/open.ts";
import { checkSchema, DEFAULT_SCHEMA } from "../../db/schema.ts";
import { type DatabaseFlags, databaseOf, schemaFlags } from "../connection.ts";
import { addFlags, integerFlag } from "../flags.ts";
import { print } from "../output.ts";

interface Flags extends DatabaseFlags {
  sql?: boolean;
  after?: number;
}

export function addMigrate(program: Command): void {
  addFlags(program.command("migrate").description("Create or upgrade the schema."), schemaFlags())
    .option("--sql", "print the SQL for your own migration tool, and connect to nothing")
    .addOption(integerFlag("--after <version>", "with --sql: only what follows this schema version", 0))
    .action(run);
}

async function run(flags: Flags, command: Command): Promise<void> {
  const schema = checkSchema(flags.schema ?? DEFAULT_SCHEMA);
  if (flags.sql) return print("-- Run this in one transaction.", migrationSql(schema, flags.after));

  const db = new Database(await open(databaseOf(command)), schema);
  try {
    const applied = await migrate(db);
    await print(
      ...applied.map((name) => `Applied ${name}`),
      `The schema "${schema}" is up to date, at version ${(await schemaState(db)).version}.`,
    );
  } finally {
    await db.close();
  }
}
