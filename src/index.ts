import { TopicSchemas } from "./bus/topic-schemas.ts";
import { Database } from "./db/database.ts";
import { migrate, schemaState } from "./db/migrate.ts";
import { createPool, type DatabaseOptions, open } from "./db/open.ts";
import { checkSchema, DEFAULT_SCHEMA } from "./db/schema.ts";
import { Bus } from "./facade.ts";
import { type Duration, toPositiveMilliseconds } from "./model/duration.ts";
import { PgcastError } from "./model/errors.ts";
import { type Limits, resolveLimits } from "./model/limits.ts";
import { checkBoolean, checkOptions, optional } from "./model/options.ts";
import { type ErrorHook, type Logger, Reporter } from "./model/reporter.ts";
import type { Topics } from "./model/topic-types.ts";
import { Parts, type Settings } from "./parts.ts";
import { setRetention } from "./streams/retention.ts";

export type { MessageState, PeekOptions, StoredMessage } from "./bus/peek.ts";
export type { NewEvent, Published, PublishOptions } from "./bus/publish.ts";
export type { NackOptions, Queue } from "./bus/queue.ts";
export type { QueueStats } from "./bus/queue-info.ts";
export type { QueueOptions } from "./bus/queue-settings.ts";
export type { PopOptions, ReadOptions } from "./bus/read.ts";
export type { NewMessage, SendOptions, Sent } from "./bus/send.ts";
export type { Handler, HandlerContext, WorkBatchOptions, WorkOptions } from "./bus/worker/options.ts";
export { giveUp, type Outcome, snooze } from "./bus/worker/outcome.ts";
export type { QueueList } from "./bus/worker/sources.ts";
export type { Worker } from "./bus/worker/worker.ts";
export type { Transaction, TxOption } from "./db/transaction.ts";
export type { Bus } from "./facade.ts";
export { type RawJson, rawJson } from "./model/data.ts";
export type { Duration } from "./model/duration.ts";
export { type ErrorCode, PgcastError } from "./model/errors.ts";
export type { Event, Gap } from "./model/event.ts";
export type { Limits } from "./model/limits.ts";
export type { Message, Receipts } from "./model/message.ts";
export type { ErrorContext, ErrorHook, Logger } from "./model/reporter.ts";
export type { PresenceChange, Topics } from "./model/topic-types.ts";
export type { History, HistoryOptions } from "./streams/history.ts";
export type { EventStream, SubscribeOptions } from "./streams/iterate.ts";
export type { Member } from "./streams/presence.ts";
export type { RetentionRule } from "./streams/retention.ts";
export type { EventOf, Handlers, NewEventOf } from "./typed.ts";
export type { Batch, BatchInfo, BatchOptions } from "./workflows/batch.ts";
export type { ChildOptions, MapOptions, RunContext, WaitForOptions } from "./workflows/context.ts";
export type { StepContext, StepOptions } from "./workflows/execution/step.ts";
export { type Failure, StepError } from "./workflows/failure.ts";
export type { Graph, GraphOptions, Task, TaskContext, TaskFunction } from "./workflows/graph.ts";
export type { AwaitOptions } from "./workflows/host.ts";
export type {
  RunFilter,
  RunInfo,
  RunStatus,
  RunSummary,
  StepInfo,
  StepStats,
  WorkflowSummary,
} from "./workflows/records.ts";
export type { Run } from "./workflows/run.ts";
export type { Schedule, ScheduleFilter, ScheduleInfo, ScheduleOptions } from "./workflows/schedule.ts";
export type { PageOptions, Stored } from "./workflows/values.ts";
export type {
  StartOptions,
  Workflow,
  WorkflowFunction,
  WorkflowOptions,
  WorkflowWorkOptions,
} from "./workflows/workflow.ts";

/** The options of {@link connect}. */
export interface ConnectOptions<T extends Topics = Topics> extends DatabaseOptions {
  /** The Postgres schema that holds everything. Default "pgcast". Each schema is a separate bus. */
  schema?: string;
  /** Creates or upgrades the schema on connecting. Default true. With false, a schema that is behind is refused. */
  migrate?: boolean;
  /** Takes part in sequencing, trimming and schedules. Default true. Some process must, or run `pgcast.maintain()`. */
  maintenance?: boolean;
  /** Listens for notifications on one more connection. Default true. Without them, delivery waits for the poll. */
  listen?: boolean;
  /** A direct URL to listen on, for when `url` leads through a pooler such as PgBouncer. */
  listenUrl?: string;
  /** How often to look without a notification. Default "1s", or "250ms" while not listening. Each look is a few queries. */
  pollInterval?: Duration;
  /** Stores this as the default retention of events, for all processes. Default: leave it as it is, at first "24h". */
  retention?: Duration;
  /** Bounds on what is published and sent. Each that is left out keeps its default. */
  limits?: Partial<Limits>;
  /** Schemas by topic or pattern. Publishing is then checked against them, and other topics are refused. Default: none. */
  topics?: T;
  /** Takes log lines, such as a pino logger or `console`. Default: nothing is logged. */
  logger?: Logger;
  /** Receives the errors of handlers and background work. Default: they only go to `logger`. */
  onError?: ErrorHook;
}

const OPTIONS: (keyof ConnectOptions)[] = [
  "url",
  "sql",
  "dataDir",
  "poolSize",
  "schema",
  "migrate",
  "maintenance",
  "listen",
  "listenUrl",
  "pollInterval",
  "retention",
  "limits",
  "topics",
  "logger",
  "onError",
];

/**
 * Connects to Postgres and brings pgcast's schema up to date.
 *
 * @example
 * const bus = await connect({ url: "postgres://localhost/shop" });
 * await bus.publish("orders.created", { total: 42 });
 * await bus.close();
 */
export async function connect<T extends Topics = Topics>(options: ConnectOptions<T> = {}): Promise<Bus<T>> {
  const settings = await resolveSettings(options);
  const schema = checkSchema(options.schema ?? DEFAULT_SCHEMA);
  const migrating = checkBoolean(options.migrate ?? true, "migrate");
  const retention = optional(options.retention, "retention", toPositiveMilliseconds);

  const db = new Database(await open(options), schema);
  try {
    if (migrating) {
      for (const name of await migrate(db)) settings.reporter.log("debug", "applied a migration", { name });
    } else if (!(await schemaState(db)).upToDate) {
      throw new PgcastError("schema_mismatch", `The schema "${schema}" is missing or behind. Run "pgcast migrate".`);
    }
    if (retention !== undefined) await setRetention(db, null, retention);
  } catch (error) {
    await db.close();
    throw error;
  }
  return new Bus(new Parts(db, settings));
}

async function resolveSettings(options: ConnectOptions): Promise<Settings> {
  // Not echoed like other wrong values: a URL may hold a password.
  if (typeof options === "string")
    throw new PgcastError("invalid_option", "connect takes options: write connect({ url }).");
  checkOptions(options, OPTIONS, "connect");
  // Opens no connection, but refuses a malformed URL now and not in the background.
  if (options.listenUrl !== undefined) await createPool(options.listenUrl, {}).end();
  return {
    limits: resolveLimits(options.limits),
    reporter: new Reporter(options.logger, options.onError),
    schemas: options.topics && new TopicSchemas(options.topics),
    maintenance: checkBoolean(options.maintenance ?? true, "maintenance"),
    listen: checkBoolean(options.listen ?? true, "listen") && (options.listenUrl ?? true),
    pollIntervalMs: optional(options.pollInterval, "pollInterval", toPositiveMilliseconds),
  };
}
