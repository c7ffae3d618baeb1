import { type Command, Option } from "commander";
import { MESSAGE_STATES, type PeekOptions } from "../../bus/peek.ts";
import type { Queue } from "../../bus/queue.ts";
import type { QueueStats } from "../../bus/queue-info.ts";
import type { QueueOptions } from "../../bus/queue-settings.ts";
import type { Timing } from "../../bus/send.ts";
import { formatDuration } from "../../model/duration.ts";
import { PgcastError, quote } from "../../model/errors.ts";
import { stringifyWithData } from "../../model/event.ts";
import { checkPatterns } from "../../model/pattern.ts";
import { checkQueueName } from "../../model/queue-name.ts";
import { busCommand, type Json } from "../bus-command.ts";
import {
  choiceFlag,
  durationFlag,
  integerFlag,
  jsonFlag,
  listFlag,
  parseInteger,
  retryFlags,
  timingFlags,
} from "../flags.ts";
import { printAll, printList } from "../output.ts";

type Settings = QueueOptions & { bind?: string[] };

const STATS_COLUMNS: Record<string, (stats: QueueStats) => unknown> = {
  QUEUE: (stats) => stats.name + (stats.paused ? " (paused)" : ""),
  READY: (stats) => stats.ready,
  DELAYED: (stats) => stats.delayed,
  RUNNING: (stats) => stats.running,
  DEAD: (stats) => stats.dead,
  OLDEST: ({ oldestAgeMs }) => (oldestAgeMs === null ? null : formatDuration(Math.round(oldestAgeMs / 1000) * 1000)),
  BINDINGS: (stats) => stats.bindings.join(" ") || null,
};

export function addQueue(program: Command): void {
  const parent = program.command("queue").description("Create, inspect and manage queues.");

  /** Adds a command whose first argument is a queue. */
  function onQueue<Flags>(
    usage: string,
    description: string,
    flags: Option[],
    act: (queue: Queue, rest: string[], flags: Flags) => Promise<unknown>,
  ): void {
    const command = busCommand<Flags>(parent, usage, description, flags, (bus, [name, ...rest], given) =>
      act(bus.queue(name), rest, given),
    );
    // A wrong name is refused before a database is started for it.
    command.hook("preAction", ({ args }) => void checkQueueName(args[0]));
  }

  busCommand<Json>(parent, "list", "List the queues with their counts.", [jsonFlag()], async (bus, _, flags) =>
    printList(await bus.queues(), flags.json, STATS_COLUMNS),
  );
  busCommand<Json>(
    parent,
    "routes <topic>",
    "List the queues that an event on a topic would reach.",
    [jsonFlag()],
    async (bus, [topic], flags) => printNames(await bus.routes(topic), flags),
  );

  const volatile = new Option("--no-durable", "faster, but a crash of Postgres empties it").default(undefined);
  onQueue<Settings>(
    "create <queue>",
    "Create a queue, or apply these settings to it.",
    [...settingFlags(), volatile],
    async (queue, _, flags) => ({
      created: await queue.create({ ...settingsOf(flags), durable: flags.durable ? undefined : flags.durable }),
    }),
  );
  onQueue<Settings>(
    "update <queue>",
    "Change a queue. --bind replaces its bindings.",
    settingFlags(),
    (queue, _, flags) => queue.update(settingsOf(flags)),
  );
  onQueue<Json>(
    "stats <queue>",
    "Show a queue's counts; with --json also its settings and totals.",
    [jsonFlag()],
    async (queue, _, flags) => (flags.json ? queue.stats() : printList([await queue.stats()], false, STATS_COLUMNS)),
  );
  onQueue("pause <queue>", "Stop all readers from getting messages.", [], (queue) => queue.pause());
  onQueue("resume <queue>", "Undo a pause.", [], (queue) => queue.resume());
  onQueue("purge <queue>", "Delete every message that is not running.", [], async (queue) => ({
    count: await queue.purge(),
  }));
  onQueue("drop <queue>", "Drop a queue with all that it holds.", [], async (queue) => {
    if (!(await queue.drop()))
      throw new PgcastError("unknown_queue", `There is no queue ${quote(queue.name)}. Check the name.`);
  });

  onQueue("bind <queue> <patterns...>", "Route the events that match to a queue.", [], (queue, patterns) =>
    rebind(queue, "bind", patterns),
  );
  onQueue("unbind <queue> <patterns...>", "Remove bindings.", [], (queue, patterns) =>
    rebind(queue, "unbind", patterns),
  );
  onQueue<Json>("bindings <queue>", "List a queue's bindings.", [jsonFlag()], async (queue, _, flags) =>
    printNames(await queue.bindings(), flags),
  );

  const peekFlags = [
    choiceFlag("--state <state>", "which messages; default: the unfinished", MESSAGE_STATES),
    integerFlag("--after <id>", "those with a higher id", 0),
    integerFlag("--limit <count>", "how many (default: 100)", 1, 1000),
    jsonFlag(),
  ];
  onQueue(
    "peek <queue>",
    "List messages, dead letters or the archive without taking any.",
    peekFlags,
    (queue, _, flags: PeekOptions & Json) => peek(queue, flags),
  );
  onQueue("cancel <queue> <id>", "Delete a waiting message.", [], async (queue, ids) => ({
    count: Number(await queue.cancel(idsOf(ids)?.[0] as number)),
  }));
  onQueue<Timing>(
    "reschedule <queue> <id>",
    "Change when a waiting message runs.",
    timingFlags(),
    async (queue, ids, { delay, runAt }) => ({
      count: Number(await queue.reschedule(idsOf(ids)?.[0] as number, { delay, runAt })),
    }),
  );
  for (const [verb, description] of [
    ["redrive", "Put dead letters back"],
    ["discard", "Delete dead letters"],
    ["resend", "Put archived messages back"],
  ] as const) {
    onQueue(`${verb} <queue> [ids...]`, `${description}: these, or all.`, [], async (queue, ids) => ({
      count: await queue[verb](idsOf(ids)),
    }));
  }
}

function settingFlags(): Option[] {
  return [
    listFlag("--bind <pattern>", "a topic pattern whose events the queue gets; may be repeated"),
    durationFlag("--lease <duration>", "how long a reader holds a message (at first: 30s)"),
    ...retryFlags(),
    integerFlag("--concurrency <count>", "the most messages running at once across all processes; 0 for no limit", 0),
    durationFlag("--archive-retention <duration>", "how long archived messages are kept (at first: 7d)"),
    durationFlag("--dead-retention <duration>", "how long dead letters are kept (at first: 30d)"),
    durationFlag("--drop-after <duration>", "drop the queue after it goes unread this long; 0 for never"),
  ];
}

function settingsOf(flags: Settings): QueueOptions {
  const { bind: bindings, lease, maxAttempts, backoffMin, backoffMax, archiveRetention, deadRetention } = flags;
  const concurrency = flags.concurrency === 0 ? null : flags.concurrency;
  const dropAfter = flags.dropAfter === 0 ? null : flags.dropAfter;
  return {
    bindings,
    lease,
    maxAttempts,
    backoffMin,
    backoffMax,
    archiveRetention,
    deadRetention,
    concurrency,
    dropAfter,
  };
}

async function rebind(queue: Queue, verb: "bind" | "unbind", patterns: string[]): Promise<{ bindings: string[] }> {
  for (const pattern of checkPatterns(patterns)) await queue[verb](pattern);
  return { bindings: await queue.bindings() };
}

async function peek(queue: Queue, { state, after, limit, json }: PeekOptions & Json): Promise<void> {
  await printList(
    await queue.peek({ state, after, limit }),
    json,
    {
      ID: (message) => message.id,
      STATE: (message) => message.state,
      ATTEMPT: (message) => message.attempt,
      TOPIC: (message) => message.topic,
      DATA: (message) => message.json,
      ERROR: (message) => message.lastError,
    },
    stringifyWithData,
  );
}

function printNames(names: string[], { json }: Json): Promise<void> {
  return printAll(json ? [JSON.stringify(names)] : names);
}

function idsOf(texts: string[]): number[] | undefined {
  return texts.length === 0 ? undefined : texts.map((text) => parseInteger(text, "A message id"));
}
