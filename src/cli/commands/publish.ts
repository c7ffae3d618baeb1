import { type Command, Option } from "commander";
import type { NewEvent } from "../../bus/publish.ts";
import { encodeData } from "../../model/data.ts";
import { stringifyWithData, withJson } from "../../model/event.ts";
import { keyOfItem } from "../../model/payload.ts";
import { checkUserTopic } from "../../model/topic.ts";
import { BRIEF, type DatabaseFlags, databaseCommand, limitFlags, limitsOf, withBus } from "../connection.ts";
import { addFlags, headerFlag, listFlag } from "../flags.ts";
import { type InputFlags, inputFlags, readValues } from "../input.ts";
import { printAll } from "../output.ts";
import { callGateway, type RemoteFlags, remoteFlags } from "../remote.ts";

interface Flags extends DatabaseFlags, InputFlags, RemoteFlags {
  header?: Record<string, string>;
  key?: string;
  audience?: string[];
  group?: string;
}

export function addPublish(program: Command): void {
  const description = "Publish JSON from an argument, a file or a pipe. NDJSON is many events, all or nothing.";
  addFlags(databaseCommand(program, "publish <topic> [data]", description), [
    ...inputFlags(),
    headerFlag(),
    new Option("--key <key>", "an idempotency key"),
    listFlag("--audience <name>", "who may see the event, like user:42; may be repeated"),
    new Option("--group <group>", "the group of its messages in bound queues"),
    ...remoteFlags(),
    ...limitFlags(),
  ]).action(run);
}

async function run(topic: string, argument: string | undefined, flags: Flags, command: Command): Promise<void> {
  checkUserTopic(topic);
  const limits = limitsOf(flags);
  const { header: headers, key, audience, group } = flags;
  const values = await readValues(argument, flags, limits);
  const events: NewEvent[] = values.map((data, index) => ({
    topic,
    data,
    headers,
    key: keyOfItem(key, index),
    audience,
    group,
  }));

  let results: object[];
  if (flags.url) {
    const lines = events.map((event) =>
      stringifyWithData(withJson(event, encodeData(event.data, "data", limits.maxDepth))),
    );
    const answer = await callGateway<{ ids: number[]; duplicates: number[] }>(flags, "/events", lines.join("\n"));
    const duplicates = new Set(answer.duplicates);
    results = answer.ids.map((id, place) => ({ id, duplicate: duplicates.has(place) }));
  } else {
    results = await withBus(command, (bus) => bus.publishBatch(events), BRIEF);
  }
  await printAll(results.map((result) => JSON.stringify(result)));
}
