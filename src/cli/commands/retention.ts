import type { Command } from "commander";
import { BRIEF, databaseCommand, withBus } from "../connection.ts";
import { printList } from "../output.ts";

export function addRetention(program: Command): void {
  const parent = program.command("retention").description("Set how long events are kept.");
  databaseCommand(parent, "list", "List the rules.")
    .option("--json", "print JSON")
    .action(async ({ json }: { json?: boolean }, command: Command) => {
      const rules = await withBus(command, (bus) => bus.retention(), BRIEF);
      await printList(rules, json, { PATTERN: (rule) => rule.pattern ?? "(default)", KEEP: (rule) => rule.keep });
    });
  databaseCommand(
    parent,
    "set <duration> [pattern]",
    "Keep the events of a pattern this long; with no pattern, set the default.",
  ).action((keep: string, pattern: string | undefined, _flags: object, command: Command) =>
    withBus(command, (bus) => bus.setRetention(pattern ?? null, keep), BRIEF),
  );
  databaseCommand(parent, "unset <pattern>", "Remove the rule of a pattern.").action(
    (pattern: string, _flags: object, command: Command) =>
      withBus(command, (bus) => bus.setRetention(pattern, null), BRIEF),
  );
}
