import { type Command, Option } from "commander";
import type { ReadOptions } from "../../bus/read.ts";
import type { Bus } from "../../facade.ts";
import { hasCode } from "../../model/errors.ts";
import { stringifyWithData } from "../../model/event.ts";
import type { Message } from "../../model/message.ts";
import { checkQueueSelectors } from "../../model/queue-name.ts";
import { sleep } from "../../model/wakeup.ts";
import { type DatabaseFlags, databaseCommand, withBus } from "../connection.ts";
import { addFlags, durationFlag, integerFlag, whereFlag } from "../flags.ts";
import { print } from "../output.ts";
import { stopOnSignal } from "../signals.ts";

interface Flags extends DatabaseFlags, ReadOptions {
  follow?: boolean;
}

export function addConsume(program: Command): void {
  const description =
    "Print messages, one JSON message a line, and ack each once it is written. Exits 1 if there is none.";
  addFlags(databaseCommand(program, "consume <queues...>", description), [
    integerFlag("--limit <count>", "the most messages to take in one read (default: 1)", 1, 10_000),
    durationFlag("--wait <duration>", "how long to wait for a first message (default: 0)"),
    new Option("--follow", "keep reading until stopped"),
    durationFlag("--lease <duration>", "how long a message may take to write (default: the queue's)"),
    whereFlag(),
  ]).action(run);
}

async function run(given: string[], flags: Flags, command: Command): Promise<void> {
  const queues = checkQueueSelectors(given);
  const { signal } = stopOnSignal();
  const { limit, lease, where, follow, wait = follow ? "1m" : 0 } = flags;
  await withBus(command, async (bus) => {
    do {
      try {
        const messages = await bus.read(queues, { limit, lease, where, wait, signal });
        if (messages.length === 0 && !follow) process.exitCode = 1;
        await writeOut(bus, messages);
      } catch (error) {
        if (!follow || !hasCode(error, "unavailable")) throw error;
        await sleep(1000, signal);
      }
    } while (follow && !signal.aborted);
  });
}

async function writeOut(bus: Bus, messages: Message[]): Promise<void> {
  let written = 0;
  try {
    for (const message of messages) {
      await print(stringifyWithData(message));
      written++;
    }
  } finally {
    for (const name of new Set(messages.map((message) => message.queue))) {
      const own = (message: Message): boolean => message.queue === name;
      await bus.queue(name).ack(messages.slice(0, written).filter(own));
      if (written < messages.length) await bus.queue(name).snooze(messages.slice(written).filter(own));
    }
  }
}
