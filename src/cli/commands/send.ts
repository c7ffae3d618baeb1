import { type Command, Option } from "commander";
import type { MessageOptions } from "../../bus/send.ts";
import { keyOfItem } from "../../model/payload.ts";
import { checkQueueName } from "../../model/queue-name.ts";
import { BRIEF, type DatabaseFlags, databaseCommand, limitFlags, limitsOf, withBus } from "../connection.ts";
import { addFlags, choiceFlag, durationFlag, headerFlag, integerFlag, retryFlags, timingFlags } from "../flags.ts";
import { type InputFlags, inputFlags, readValues } from "../input.ts";
import { printAll } from "../output.ts";

interface Flags extends DatabaseFlags, InputFlags, MessageOptions {
  header?: Record<string, string>;
}

/** The flags that are options of a message as they stand. */
const PASSED_ON = [
  "delay",
  "runAt",
  "priority",
  "ttl",
  "unique",
  "uniqueWhile",
  "group",
  "maxAttempts",
  "backoffMin",
  "backoffMax",
] as const;

export function addSend(program: Command): void {
  const description =
    "Send JSON to a queue from an argument, a file or a pipe. NDJSON is many messages, all or nothing.";
  addFlags(databaseCommand(program, "send <queue> [data]", description), [
    ...inputFlags(),
    headerFlag(),
    ...timingFlags(),
    integerFlag("--priority <number>", "higher is read first (default: 0)", -(2 ** 31), 2 ** 31 - 1),
    durationFlag("--ttl <duration>", "delete it if no reader has it this long after it came due"),
    new Option("--key <key>", "an idempotency key"),
    new Option("--unique <value>", "send nothing while another message has this value"),
    choiceFlag("--unique-while <state>", "how long --unique holds", ["unfinished", "waiting"]),
    new Option("--group <group>", "run one at a time and in order with the rest of this group"),
    ...retryFlags(),
    ...limitFlags(),
  ]).action(run);
}

async function run(queue: string, argument: string | undefined, flags: Flags, command: Command): Promise<void> {
  checkQueueName(queue);
  const options: MessageOptions = Object.fromEntries(PASSED_ON.map((name) => [name, flags[name]]));
  const values = await readValues(argument, flags, limitsOf(flags));
  const messages = values.map((data, index) => ({
    ...options,
    data,
    headers: flags.header,
    key: keyOfItem(flags.key, index),
  }));
  const results = await withBus(command, (bus) => bus.queue(queue).sendBatch(messages), BRIEF);
  await printAll(results.map((result) => JSON.stringify(result)));
}
