import { Command } from "commander";
import { packageVersion } from "../version.ts";
import { addBatch } from "./commands/batch.ts";
import { addConsume } from "./commands/consume.ts";
import { addDoctor } from "./commands/doctor.ts";
import { addMigrate } from "./commands/migrate.ts";
import { addPublish } from "./commands/publish.ts";
import { addQueue } from "./commands/queue.ts";
import { addRetention } from "./commands/retention.ts";
import { addSchedule } from "./commands/schedule.ts";
import { addSend } from "./commands/send.ts";
import { addServe } from "./commands/serve.ts";
import { addTail } from "./commands/tail.ts";
import { addToken } from "./commands/token.ts";
import { addWork } from "./commands/work.ts";
import { addWorkflow } from "./commands/workflow.ts";
import { applyEnvironment } from "./environment.ts";

const COMMANDS = [
  addServe,
  addPublish,
  addTail,
  addRetention,
  addQueue,
  addSend,
  addConsume,
  addWork,
  addWorkflow,
  addSchedule,
  addBatch,
  addToken,
  addMigrate,
  addDoctor,
];

export function createProgram(): Command {
  const program = new Command("pgcast")
    .description("A real-time event bus on Postgres.")
    .version(packageVersion())
    .exitOverride()
    .configureOutput({ outputError: (text, write) => write(`pgcast: ${hidePasswords(text.replace(/^error: /, ""))}`) })
    .addHelpText("afterAll", "\nEach flag has a variable: --max-connections is PGCAST_MAX_CONNECTIONS.")
    .hook("preAction", (_program, command) => applyEnvironment(command, process.env));
  for (const add of COMMANDS) add(program);
  return program;
}

/** An error about a misplaced argument repeats it, and it may be a database URL. */
export function hidePasswords(text: string): string {
  return text.replace(/(:\/\/[^\s:/]*:)\S*@/g, "$1…@").replace(/(password=)[^\s&]+/gi, "$1…");
}
