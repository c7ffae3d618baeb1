import { type Command, Option } from "commander";
import type { Handler } from "../../bus/worker/options.ts";
import { snooze } from "../../bus/worker/outcome.ts";
import type { QueueList } from "../../bus/worker/sources.ts";
import type { Bus } from "../../facade.ts";
import type { Message } from "../../model/message.ts";
import { type DatabaseFlags, databaseCommand, limitFlags, withBus } from "../connection.ts";
import { addFlags, choiceFlag, durationFlag, integerFlag, sizeFlag } from "../flags.ts";
import { HandlersFile } from "../handlers-file.ts";
import { createLogger, logLevelFlag } from "../logger.ts";
import { type Pool, parsePools } from "../pools.ts";
import { stopOnSignal, untilAborted } from "../signals.ts";

const RECYCLE_CHECK_MS = 250;

interface Flags extends DatabaseFlags {
  pools?: Pool[];
  lease?: number;
  timeout?: number;
  transactional?: boolean;
  unmatched?: string;
  breakerFailures?: number;
  breakerRest?: number;
  workflowConcurrency?: number;
  stopTimeout?: number;
  maxMessages?: number;
  maxAge?: number;
  maxMemory?: number;
  metricsPort?: number;
  metricsHost?: string;
  logLevel: string;
}

export function addWork(program: Command): void {
  const recycling = [
    integerFlag("--max-messages <count>", "after starting this many messages"),
    durationFlag("--max-age <duration>", "after running this long"),
    sizeFlag("--max-memory <size>", "once the process takes this much memory"),
  ];
  addFlags(databaseCommand(program, "work <file>", "Run the handlers that a JavaScript file exports."), [
    new Option(
      "--pools <pools>",
      'queues in order of priority, then concurrency: "critical, default: 5; *: 2" (default: "*: 1")',
    ).argParser(parsePools),
    durationFlag("--lease <duration>", "the lease to take and renew (default: the queue's)"),
    durationFlag("--timeout <duration>", "fail an attempt that runs longer"),
    new Option("--transactional", "give each handler a tx that commits with its ack"),
    choiceFlag("--unmatched <policy>", "for a message that no topic pattern matches", ["dead", "retry", "ack"]),
    integerFlag("--breaker-failures <count>", "rest a queue after this many failures in a row"),
    durationFlag("--breaker-rest <duration>", "for this long (default: 30s)"),
    integerFlag("--workflow-concurrency <count>", "runs of each workflow that advance at once (default: 10)"),
    durationFlag("--stop-timeout <duration>", "how long running handlers get on shutdown (default: 30s)"),
    integerFlag("--metrics-port <port>", "serve /metrics and /healthz on this port, with no token", 0, 65_535),
    new Option("--metrics-host <address>", 'the address to bind for that (default: "127.0.0.1")'),
    logLevelFlag(),
    ...recycling.map((flag) => flag.helpGroup("Finish and exit 0, for a supervisor to start it again:")),
    ...limitFlags(),
  ]).action(run);
}

async function run(path: string, flags: Flags, command: Command): Promise<void> {
  const stopping = stopOnSignal();
  const file = await HandlersFile.load(path, flags.unmatched);
  const asked = flags.pools ?? (file.isEmpty ? [] : parsePools("*"));
  const pools = asked.map((pool) => ({ ...pool, queues: file.handled(pool.queues) }));
  const logger = await createLogger(flags.logLevel);

  await withBus(
    command,
    async (bus) => {
      if (flags.metricsPort !== undefined) {
        const { serveMetrics } = await import("../../gateway/metrics/serve.ts");
        const { url } = await serveMetrics(bus, { port: flags.metricsPort, host: flags.metricsHost });
        logger.info({ url }, `Metrics are at ${url}`);
      }
      const workflows = await file.workflows(bus);
      await file.setup?.(bus);
      // Closing stops the workers there and then, so a count of messages is exact.
      const closed = new Promise<void>((resolve) => {
        const close = (): void => resolve(bus.close({ timeout: flags.stopTimeout }));
        if (stopping.signal.aborted) close();
        else stopping.signal.addEventListener("abort", close);
      });
      await startPools(bus, pools, file, flags, stopping);
      for (const workflow of workflows) {
        if (!stopping.signal.aborted)
          await workflow.work({ concurrency: flags.workflowConcurrency, lease: flags.lease });
      }
      logger.info({ pools, workflows: workflows.map(({ name }) => name) }, "working");
      const recycler = setInterval(() => recycleIfDue(flags, stopping), RECYCLE_CHECK_MS);
      await untilAborted(stopping.signal);
      clearInterval(recycler);
      logger.info({}, `Stopping on ${stopping.signal.reason}`);
      await closed;
    },
    { logger },
  );
}

async function startPools(
  bus: Bus,
  pools: Pool<QueueList>[],
  file: HandlersFile,
  flags: Flags,
  stopping: AbortController,
): Promise<void> {
  const { lease, timeout, transactional, breakerFailures: failures, breakerRest: rest } = flags;
  const breaker = (failures ?? rest) === undefined ? undefined : { failures, rest };
  let started = 0;
  const handle: Handler<Message, boolean> = (message, context) => {
    // A transactional call that was opening its transaction at the stop still arrives here.
    if (started === flags.maxMessages) return snooze(0);
    if (++started === flags.maxMessages) stopping.abort("--max-messages");
    return file.handlerFor(message.queue)?.(message, Object.assign(context, { bus }));
  };
  for (const { queues, concurrency } of pools) {
    if (!stopping.signal.aborted)
      await bus.work(queues, handle, { concurrency, lease, timeout, transactional, breaker });
  }
}

function recycleIfDue({ maxAge, maxMemory }: Flags, stopping: AbortController): void {
  if (maxAge !== undefined && performance.now() >= maxAge) stopping.abort("--max-age");
  if (maxMemory !== undefined && process.memoryUsage.rss() >= maxMemory) stopping.abort("--max-memory");
}
