import { type Command, Option } from "commander";
import { MISSED_POLICIES } from "../../workflows/cron.ts";
import { listSchedules, type ScheduleFilter, type ScheduleOptions, unknownSchedule } from "../../workflows/schedule.ts";
import { busCommand, type Json } from "../bus-command.ts";
import { choiceFlag, integerFlag, jsonFlag } from "../flags.ts";
import { type InputFlags, inputFlags, readValue } from "../input.ts";
import { print, printList } from "../output.ts";

export function addSchedule(program: Command): void {
  const parent = program.command("schedule").description("Create, list and cancel schedules.");
  busCommand<ScheduleFilter & Json>(
    parent,
    "list",
    "List the schedules.",
    [
      new Option("--after <name>", "those whose names sort after this"),
      integerFlag("--limit <count>", "how many (default: 1000)", 1, 1000),
      jsonFlag(),
    ],
    async (bus, _, { after, limit, json }) => {
      if (json) return print(`[${await listSchedules(bus.parts.db, { after, limit })}]`);
      await printList(await bus.schedules({ after, limit }), false, {
        SCHEDULE: ({ name, paused }) => name + (paused ? " (paused)" : ""),
        WHEN: ({ cron, timezone, at }) => at ?? `${cron} ${timezone}`,
        DOES: ({ action, target }) => `${action} ${target}`,
        NEXT: ({ nextAt }) => nextAt,
        LAST: ({ lastAt }) => lastAt,
        ERROR: ({ lastError }) => lastError,
      });
    },
  );
  busCommand<ScheduleOptions & InputFlags>(
    parent,
    "create <name> [data]",
    "Store a schedule or replace it.",
    [
      new Option("--cron <line>", 'when to fire, like "30 2 * * *"'),
      new Option("--timezone <zone>", 'the zone that the cron line is read in (default: "UTC")'),
      new Option("--at <time>", "or fire once, at this ISO time"),
      choiceFlag("--missed <policy>", "for ticks missed while no process ran; default: once", MISSED_POLICIES),
      new Option("--publish <topic>", "publish the data"),
      new Option("--send <queue>", "or send it"),
      new Option("--start <workflow>", "or start a run with it"),
      ...inputFlags(),
    ],
    async (bus, [name, given], { cron, timezone, at, missed, publish, send, start, ...flags }) => {
      const schedule = bus.schedule(name);
      const data = await readValue(given, flags, bus.parts.limits);
      const created = await schedule.create({ cron, timezone, at, missed, publish, send, start, data });
      return { created, nextAt: (await schedule.info()).nextAt };
    },
  );
  busCommand(parent, "cancel <name>", "Delete a schedule.", [], async (bus, [name]) => {
    if (!(await bus.schedule(name).cancel())) throw unknownSchedule(name);
  });
  busCommand(parent, "pause <name>", "Fire nothing until it is resumed.", [], (bus, [name]) =>
    bus.schedule(name).pause(),
  );
  busCommand(parent, "resume <name>", "Undo a pause.", [], (bus, [name]) => bus.schedule(name).resume());
}
