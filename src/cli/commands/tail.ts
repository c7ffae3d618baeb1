import { type Command, Option } from "commander";
import { createClient } from "../../client/index.ts";
import type { RawJson } from "../../model/data.ts";
import { stringifyWithData, withJson } from "../../model/event.ts";
import { checkPatterns } from "../../model/pattern.ts";
import { parseCursor, parseStart, type Replay } from "../../model/start.ts";
import { type DatabaseFlags, databaseCommand, withBus } from "../connection.ts";
import { addFlags, integerFlag, whereFlag } from "../flags.ts";
import { createLogger, logLevelFlag } from "../logger.ts";
import { print } from "../output.ts";
import { type RemoteFlags, remoteFlags } from "../remote.ts";
import { stopOnSignal } from "../signals.ts";

interface Flags extends DatabaseFlags, RemoteFlags {
  since?: string;
  replay?: string;
  count?: number;
  where?: RawJson;
  logLevel: string;
}

type Printable = { id: number; topic: string; headers: object; json: string };

export function addTail(program: Command): void {
  const description = "Print the events that match, one JSON event a line. Reconnects by itself.";
  addFlags(databaseCommand(program, "tail <patterns...>", description), [
    new Option("--since <cursor>", "start after this event id, or at this ISO time"),
    new Option("--replay <count>", 'start with the newest N events, "all", or the "last" of each topic'),
    integerFlag("--count <count>", "exit after this many"),
    whereFlag(),
    ...remoteFlags(),
    logLevelFlag(),
  ]).action(run);
}

async function run(given: string[], flags: Flags, command: Command): Promise<void> {
  const patterns = checkPatterns(given.flatMap((list) => list.split(",")));
  parseStart(flags.since, flags.replay);
  const { signal } = stopOnSignal();
  const logger = await createLogger(flags.logLevel);
  const options = {
    since: parseCursor(flags.since) ?? flags.since,
    replay: (parseCursor(flags.replay) ?? flags.replay) as Replay | undefined,
    signal,
    onGap: ({ reason }: { reason: string }): void => logger.warn({ reason }, "gap: events may be missing here"),
  };
  if (flags.url) {
    const client = createClient({ url: flags.url, token: flags.token });
    await printEvents(
      client.subscribe(patterns, { ...options, where: flags.where && JSON.parse(flags.where.text) }),
      flags.count,
    );
    return;
  }
  await withBus(
    command,
    (bus) => printEvents(bus.subscribe(patterns, { ...options, where: flags.where }), flags.count),
    { logger },
  );
}

async function printEvents(events: AsyncIterable<Printable>, count = Number.POSITIVE_INFINITY): Promise<void> {
  let printed = 0;
  try {
    for await (const { id, topic, headers, json } of events) {
      await print(stringifyWithData(withJson({ id, topic, data: null, headers }, json)));
      if (++printed >= count) return;
    }
  } catch (error) {
    // The reader, such as `head`, has had enough.
    if ((error as NodeJS.ErrnoException).code !== "EPIPE") throw error;
  }
}
