import { type Command, Option } from "commander";
import type { BatchInfo, BatchOptions } from "../../workflows/batch.ts";
import type { PageOptions } from "../../workflows/values.ts";
import { busCommand, type Json, pageFlags } from "../bus-command.ts";
import { limitFlags } from "../connection.ts";
import { durationFlag, jsonFlag, parseInteger } from "../flags.ts";
import { type InputFlags, inputFlags, readValues } from "../input.ts";
import { printList } from "../output.ts";

const COLUMNS: Record<string, (batch: BatchInfo) => unknown> = {
  ID: (batch) => batch.id,
  NAME: (batch) => batch.name,
  QUEUE: (batch) => batch.queue,
  TOTAL: (batch) => batch.total,
  PENDING: (batch) => batch.pending,
  SUCCEEDED: (batch) => batch.succeeded,
  DEAD: (batch) => batch.dead,
  CANCELLED: (batch) => batch.cancelled,
  FINISHED: (batch) => batch.finishedAt,
};

export function addBatch(program: Command): void {
  const parent = program.command("batch").description("Send messages as a batch, and follow its progress.");
  busCommand<PageOptions & Json>(parent, "list", "List batches, newest first.", pageFlags(), async (bus, _, flags) =>
    printList(await bus.batches({ before: flags.before, limit: flags.limit }), flags.json, COLUMNS),
  );
  busCommand<BatchOptions & InputFlags>(
    parent,
    "send <queue> [data]",
    "Send each line of NDJSON as one message of a batch.",
    [
      new Option("--name <name>", 'the second word of the batch\'s event (default: "batch")'),
      new Option("--key <key>", "an idempotency key"),
      ...inputFlags(),
      ...limitFlags(),
    ],
    async (bus, [queue, given], { name, key, ...flags }) => {
      const messages = (await readValues(given, flags, bus.parts.limits)).map((data) => ({ data }));
      const { id, duplicate } = await bus.startBatch(queue, messages, { name, key });
      return { id, duplicate };
    },
  );
  busCommand<Json & { await?: boolean; timeout?: number }>(
    parent,
    "show <id>",
    "Show a batch's progress.",
    [
      new Option("--await", "first wait until it has finished"),
      durationFlag("--timeout <duration>", "stop waiting after this long"),
      jsonFlag(),
    ],
    async (bus, [id], { await: wait, timeout, json }) => {
      const batch = bus.batch(parseInteger(id, "A batch id"));
      const info = await (wait ? batch.finished({ timeout }) : batch.info());
      return json ? info : printList([info], false, COLUMNS);
    },
  );
}
