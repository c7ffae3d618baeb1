import type { Command } from "commander";
import { busCommand, type Json } from "../bus-command.ts";
import { jsonFlag } from "../flags.ts";
import { printList } from "../output.ts";

export function addRetention(program: Command): void {
  const parent = program.command("retention").description("Set how long events are kept.");
  busCommand<Json>(parent, "list", "List the rules.", [jsonFlag()], async (bus, _, { json }) =>
    printList(await bus.retention(), json, {
      PATTERN: (rule) => rule.pattern ?? "(default)",
      KEEP: (rule) => rule.keep,
    }),
  );
  busCommand(
    parent,
    "set <duration> [pattern]",
    "Keep the events of a pattern this long; with no pattern, set the default.",
    [],
    (bus, [keep, pattern]) => bus.setRetention(pattern ?? null, keep),
  );
  busCommand(parent, "unset <pattern>", "Remove the rule of a pattern.", [], (bus, [pattern]) =>
    bus.setRetention(pattern, null),
  );
}
