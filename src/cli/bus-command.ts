import type { Command, Option } from "commander";
import type { Bus } from "../facade.ts";
import { BRIEF, databaseCommand, withBus } from "./connection.ts";
import { addFlags, integerFlag, jsonFlag } from "./flags.ts";
import { print } from "./output.ts";

export type Json = { json?: boolean };

/** Adds a command that does one thing on the bus. What `act` resolves to, if anything, is printed as JSON. */
export function busCommand<Flags>(
  parent: Command,
  usage: string,
  description: string,
  flags: Option[],
  act: (bus: Bus, args: [string, ...string[]], flags: Flags) => Promise<unknown>,
): Command {
  const command = addFlags(databaseCommand(parent, usage, description), flags).action(async () => {
    const result = await withBus(command, (bus) => act(bus, command.args as [string], command.opts() as Flags), BRIEF);
    if (result !== undefined) await print(JSON.stringify(result));
  });
  return command;
}

/** For a listing that is newest first. */
export function pageFlags(): Option[] {
  return [
    integerFlag("--before <id>", "those with a lower id"),
    integerFlag("--limit <count>", "how many (default: 100)", 1, 1000),
    jsonFlag(),
  ];
}
