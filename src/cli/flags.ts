// Parsers for flag values. Each is made with the flag's name, so that a wrong value is refused before anything starts.
import { type Command, Option } from "commander";
import { type RawJson, rawJson } from "../model/data.ts";
import { toMilliseconds } from "../model/duration.ts";
import { invalidOption } from "../model/options.ts";
import { encodeWhere } from "../model/where.ts";

const SIZE_UNITS: Record<string, number> = { "": 1, k: 1024, m: 1024 ** 2, g: 1024 ** 3 };

function flag<T>(flags: string, description: string, parse: (text: string, name: string, previous?: T) => T): Option {
  const option = new Option(flags, description);
  return option.argParser((text: string, previous?: T) => parse(text, option.long as string, previous));
}

export function integerFlag(flags: string, description: string, min = 1, max = Number.MAX_SAFE_INTEGER): Option {
  return flag(flags, description, (text, name) => parseInteger(text, name, min, max));
}

export function parseInteger(text: string, name: string, min = 1, max = Number.MAX_SAFE_INTEGER): number {
  if (/^-?\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
  const range = max === Number.MAX_SAFE_INTEGER ? `of at least ${min}` : `from ${min} to ${max}`;
  throw invalidOption(name, text, `a whole number ${range}`);
}

/** Gives milliseconds. */
export function durationFlag(flags: string, description: string): Option {
  return flag(flags, description, toMilliseconds);
}

/** Gives bytes. */
export function sizeFlag(flags: string, description: string): Option {
  return flag(flags, description, (text, name) => {
    const [, amount, unit = ""] = /^(\d{1,12}) ?([kmg]?)(?:i?b)?$/i.exec(text) ?? [];
    if (!Number(amount)) throw invalidOption(name, text, 'a size, like "65536", "512KB", "16MB" or "1GB"');
    return Number(amount) * (SIZE_UNITS[unit.toLowerCase()] as number);
  });
}

/** May be repeated, and takes lists joined by commas. */
export function listFlag(flags: string, description: string): Option {
  return flag<string[]>(flags, description, (text, _name, previous = []) => [
    ...previous,
    ...text.split(",").map((item) => item.trim()),
  ]);
}

export function choiceFlag(flags: string, description: string, choices: readonly string[]): Option {
  return flag(flags, `${description} (${choices.join(", ")})`, (text, name) => {
    if (choices.includes(text)) return text;
    throw invalidOption(name, text, `one of ${choices.join(", ")}`);
  });
}

export function whereFlag(): Option {
  return flag<RawJson>("--where <json>", "only where the data contains this JSON", (text) =>
    rawJson(encodeWhere(rawJson(text))),
  );
}

export function headerFlag(): Option {
  return flag<Record<string, string>>("--header <name=value>", "a header; may be repeated", (text, name, previous) => {
    const [, key, value = ""] = /^([^=:]+)(?:=|: ?)(.*)$/s.exec(text) ?? [];
    if (key === undefined) throw invalidOption(name, text, "name=value");
    return { ...previous, [key]: value };
  });
}

export function jsonFlag(): Option {
  return new Option("--json", "print JSON");
}

export function timingFlags(): Option[] {
  return [
    durationFlag("--delay <duration>", "run this long from now"),
    new Option("--run-at <time>", "run at this ISO time"),
  ];
}

export function retryFlags(): Option[] {
  return [
    integerFlag("--max-attempts <count>", "deliveries before a message becomes a dead letter"),
    durationFlag("--backoff-min <duration>", "the wait after a first failure"),
    durationFlag("--backoff-max <duration>", "the longest wait after a failure"),
  ];
}

export function addFlags(command: Command, options: Option[]): Command {
  for (const option of options) command.addOption(option);
  return command;
}
