import type { Command, Option } from "commander";
import { invalidOption } from "../model/options.ts";

/** The usual names, which count when pgcast's own is not set. */
const COMMON: Record<string, string> = { PGCAST_DATABASE_URL: "DATABASE_URL", PGCAST_PORT: "PORT" };

/** Fills each flag that was not given from its variable. Commander's own `env()` would read "false" as true. */
export function applyEnvironment(command: Command, environment: NodeJS.ProcessEnv): void {
  for (const option of command.options) {
    const attribute = option.attributeName();
    if (command.getOptionValueSource(attribute) === "cli") continue;
    const own = `PGCAST_${option.name().toUpperCase().replaceAll("-", "_")}`;
    // Kubernetes sets PGCAST_PORT=tcp://… beside a service named pgcast.
    const name = [own, COMMON[own]].find(
      (each) => each && environment[each] && !environment[each].startsWith("tcp://"),
    );
    if (name)
      command.setOptionValueWithSource(attribute, parse(option, name, (environment[name] as string).trim()), "env");
  }
}

function parse(option: Option, name: string, text: string): unknown {
  if (option.required) return option.parseArg ? option.parseArg(text, undefined) : text;
  if (!/^(?:1|true|yes|on|0|false|no|off)$/i.test(text)) throw invalidOption(name, text, "true or false");
  return /^(?:1|true|yes|on)$/i.test(text) !== option.negate;
}
