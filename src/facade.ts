import type { TransactionSql } from "postgres";
import type { NewEvent, Published, PublishOptions } from "./bus/publish.ts";
import { Queue } from "./bus/queue.ts";
import { type QueueStats, queueStats } from "./bus/queue-info.ts";
import type { ReadOptions } from "./bus/read.ts";
import type { NewMessage } from "./bus/send.ts";
import { toHandler } from "./bus/worker/by-topic.ts";
import type { Handler, WorkBatchOptions, WorkOptions } from "./bus/worker/options.ts";
import type { ListHandler } from "./bus/worker/runner.ts";
import type { QueueList } from "./bus/worker/sources.ts";
import { startWorker } from "./bus/worker/start.ts";
import type { Worker } from "./bus/worker/worker.ts";
import { busClosed } from "./db/database.ts";
import type { TxOption } from "./db/transaction.ts";
import type { RawJson } from "./model/data.ts";
import { type Duration, toMilliseconds } from "./model/duration.ts";
import { PgcastError } from "./model/errors.ts";
import type { Message } from "./model/message.ts";
import { checkOptions, invalidOption, optional } from "./model/options.ts";
import { checkPatterns } from "./model/pattern.ts";
import { checkQueueSelectors } from "./model/queue-name.ts";
import { parseStart } from "./model/start.ts";
import { checkTopic } from "./model/topic.ts";
import type { InputOf, TopicOf, Topics } from "./model/topic-types.ts";
import { encodeWhere } from "./model/where.ts";
import type { Parts } from "./parts.ts";
import { type History, type HistoryOptions, readHistory } from "./streams/history.ts";
import { EventIterator, type EventStream, type SubscribeOptions } from "./streams/iterate.ts";
import { listMembers, type Member } from "./streams/presence.ts";
import { listRetention, type RetentionRule, setRetention } from "./streams/retention.ts";
import { Selection } from "./streams/selection.ts";
import { type Sink, Subscription } from "./streams/subscription.ts";
import type { EventOf, Handlers, NewEventOf } from "./typed.ts";
import { Batch, type BatchInfo, type BatchOptions, listBatches, startBatch } from "./workflows/batch.ts";
import { Engine } from "./workflows/engine.ts";
import { type Graph, type GraphOptions, graphWorkflow } from "./workflows/graph.ts";
import { listRuns, listWorkflows, type RunFilter, type RunSummary, type WorkflowSummary } from "./workflows/records.ts";
import { Run } from "./workflows/run.ts";
import { listSchedules, Schedule, type ScheduleFilter, type ScheduleInfo } from "./workflows/schedule.ts";
import { type PageOptions, type Stored, withDates } from "./workflows/values.ts";
import { define, Workflow, type WorkflowFunction, type WorkflowOptions } from "./workflows/workflow.ts";

/** A connection to pgcast, from `connect()`. */
export class Bus<T extends Topics = Topics> {
  /** @internal */
  readonly parts: Parts;
  readonly #engine: Engine;
  #closed: Promise<void> | undefined;

  /** @internal */
  constructor(parts: Parts) {
    this.parts = parts;
    this.#engine = new Engine(this as unknown as Bus);
  }

  /**
   * Publishes an event to every matching subscriber and bound queue. Without `tx` it is on disk once this resolves.
   *
   * @example
   * await sql.begin((tx) => bus.publish("orders.created", { total: 42 }, { tx }));
   */
  publish<Topic extends TopicOf<T>>(
    topic: Topic,
    data: InputOf<T, Topic> | RawJson,
    options?: PublishOptions,
  ): Promise<Published> {
    return this.parts.publisher.publish(topic, data, options);
  }

  /** Publishes all of the events, in order, or none. */
  publishBatch(events: readonly NewEventOf<T>[], options?: TxOption): Promise<Published[]> {
    return this.parts.publisher.publishBatch(events as readonly NewEvent[], options);
  }

  /**
   * Runs your own SQL in a postgres.js transaction on the bus's pool, for an application that has no pool of its own.
   * It commits when `work` resolves, and rolls back when it throws.
   *
   * @example
   * await bus.transaction(async (tx) => {
   *   await tx`insert into orders (total) values (42)`;
   *   await bus.publish("orders.created", { total: 42 }, { tx });
   * });
   */
  async transaction<Result>(work: (tx: TransactionSql) => Result | Promise<Result>): Promise<Result> {
    if (typeof work !== "function") throw invalidOption("The argument of transaction", work, "a function");
    return this.#openParts().db.transaction(async (tx) => work(tx));
  }

  /** The end of the log. Take it before reading what a page shows, and a stream from it misses nothing. */
  async cursor(): Promise<number> {
    await this.parts.sequencer.catchUp();
    return this.parts.log.head();
  }

  /**
   * Follows the events that match one or more patterns, through outages, until the loop is left.
   *
   * @example
   * for await (const event of bus.subscribe("orders.#", { since })) console.log(event.topic, event.data);
   */
  subscribe<Pattern extends string>(
    patterns: Pattern | readonly Pattern[],
    options: SubscribeOptions = {},
  ): EventStream<EventOf<T, Pattern>> {
    if (typeof options === "function") {
      const loop = "for await (const event of bus.subscribe(pattern))";
      throw new PgcastError("invalid_option", `bus.subscribe takes no callback. Write: ${loop}`);
    }
    checkOptions(options, ["since", "replay", "where", "signal", "onGap"], "subscribe");
    const { tail, log, signal } = this.#openParts();
    const selection = select(patterns, options.where);
    const start = parseStart(options.since ?? undefined, options.replay);
    const subscribe = (sink: Sink): Subscription => {
      const subscription = new Subscription(tail, log, selection, sink);
      subscription.start(start);
      return subscription;
    };
    const signals = options.signal ? [signal, options.signal] : [signal];
    return new EventIterator(subscribe, signals, options.onGap) as EventStream<EventOf<T, Pattern>>;
  }

  /** A page of past events that match one or more patterns, oldest first. */
  async history<Pattern extends string>(
    patterns: Pattern | readonly Pattern[],
    options: HistoryOptions = {},
  ): Promise<History<EventOf<T, Pattern>>> {
    checkOptions(options, ["since", "limit", "where"], "history");
    const selection = select(patterns, options.where);
    const start = parseStart(options.since ?? undefined, undefined);
    await this.parts.sequencer.catchUp();
    const history = await readHistory(this.parts.log, selection, start, options.limit);
    return { ...history, events: history.events.map((entry) => entry.toEvent() as EventOf<T, Pattern>) };
  }

  /**
   * Sets how long the events of a pattern are kept, for all processes. The most specific pattern wins.
   * A null `pattern` sets the default, which starts as "24h". A null `keep` removes the rule.
   */
  setRetention(pattern: string | null, keep: Duration | null): Promise<void> {
    return setRetention(this.parts.db, pattern, keep);
  }

  /** The retention rules, the default first. */
  retention(): Promise<RetentionRule[]> {
    return listRetention(this.parts.db);
  }

  /** Who is on a topic, across all gateways. */
  presence(topic: string): Promise<Member[]> {
    return listMembers(this.parts.db, topic);
  }

  /** A handle on a queue, which need not exist yet. */
  queue<Data = unknown>(name: string): Queue<Data> {
    return new Queue(this.parts, name);
  }

  /** Every queue, with its settings and counts. */
  queues(): Promise<QueueStats[]> {
    return queueStats(this.parts.db);
  }

  /** The queues that an event on `topic` would reach. Publishes nothing. */
  async routes(topic: string): Promise<string[]> {
    return this.parts.db.value("array(select pgcast.routes($1))", [checkTopic(topic)]);
  }

  /** Reads several queues under one limit, earlier ones first. Settle each message with `bus.queue(message.queue)`. */
  async read(queues: string | readonly string[], options: ReadOptions = {}): Promise<Message[]> {
    return this.parts.reader.read(checkQueueSelectors(queues), options);
  }

  /**
   * Runs a handler, or handlers by topic pattern, on the messages of one queue, of a list in strict priority, or of
   * every queue with a prefix (`mail_*`).
   *
   * @example
   * const worker = await bus.work("emails", (message) => deliver(message.data), { concurrency: 10 });
   */
  work<Data = unknown>(
    queues: QueueList,
    handler: Handler<Message<Data>, true>,
    options: WorkOptions<true> & { transactional: true },
  ): Promise<Worker>;
  /** Runs a handler on the messages of one queue, of a list in strict priority, or of every queue with a prefix. */
  work<Data = unknown>(queues: QueueList, handler: Handler<Message<Data>>, options?: WorkOptions): Promise<Worker>;
  /** Runs handlers by topic pattern. The first that matches wins, and "#" takes the rest. */
  work<Patterns extends string, Transactional extends boolean = false>(
    queues: QueueList,
    handlers: Handlers<T, Patterns, NoInfer<Transactional>>,
    options?: WorkOptions<Transactional>,
  ): Promise<Worker>;
  async work(queues: QueueList, handlers: unknown, options: WorkOptions = {}): Promise<Worker> {
    const handler = toHandler(handlers, options?.unmatched);
    return this.#work(queues, (messages, context) => handler(messages[0] as Message, context), options, false);
  }

  /** Like `work`, for a handler that takes a list and a transaction that its acks commit in. */
  workBatch<Data = unknown>(
    queues: QueueList,
    handler: Handler<Message<Data>[], true>,
    options: WorkBatchOptions<true> & { transactional: true },
  ): Promise<Worker>;
  /** Like `work`, for a handler that takes a list. It may return an array with an Error or an outcome for some. */
  workBatch<Data = unknown>(
    queues: QueueList,
    handler: Handler<Message<Data>[]>,
    options?: WorkBatchOptions,
  ): Promise<Worker>;
  async workBatch(queues: QueueList, handler: unknown, options: WorkBatchOptions = {}): Promise<Worker> {
    if (typeof handler !== "function") throw invalidOption("The handler", handler, "a function");
    return this.#work(queues, handler as ListHandler, options, true);
  }

  /** A handle that can start and inspect the runs of a workflow that another process works on. */
  workflow<Input = unknown, Output = unknown>(name: string): Workflow<Input, Output>;
  /**
   * A workflow: a function whose steps are stored, so that a run survives crashes.
   *
   * @example
   * const onboard = bus.workflow("onboard", (input, run) => run.step("create", () => createUser(input)));
   * await onboard.work();
   * const user = await (await onboard.start({ email })).result();
   */
  workflow<Input = unknown, Output = unknown>(
    name: string,
    fn: WorkflowFunction<Input, Output>,
    options?: WorkflowOptions,
  ): Workflow<Input, Stored<Output>>;
  workflow(name: string, fn?: unknown, options: WorkflowOptions = {}): Workflow {
    return new Workflow(this.#engine, name, fn === undefined ? undefined : define(name, fn, options));
  }

  /**
   * A workflow made of tasks and their dependencies, or of a function that makes them from each run's input. Its
   * result has the outputs of the tasks that no other needs.
   *
   * @example
   * bus.graph("build", { fetch: {}, test: { needs: ["fetch"] } }, { handlers: { fetch, test } });
   */
  graph<Input = unknown>(
    name: string,
    graph: Graph<Input> | ((input: Input) => Graph<Input>),
    options: GraphOptions<Input> = {},
  ): Workflow<Input, Record<string, unknown>> {
    return graphWorkflow(this.#engine, name, graph, options as GraphOptions);
  }

  /** Every workflow that has been started or worked on, with its counts. */
  workflows(): Promise<WorkflowSummary[]> {
    return listWorkflows(this.parts.db);
  }

  /** A handle on a run of any workflow. */
  run<Output = unknown>(id: number): Run<Output> {
    return new Run(this.#engine.host, id);
  }

  /** Runs, newest first. */
  runs(filter: RunFilter = {}): Promise<RunSummary[]> {
    return listRuns(this.parts.db, filter);
  }

  /** A handle on a schedule, which need not exist yet. */
  schedule(name: string): Schedule {
    return new Schedule(this.#engine.host, name);
  }

  /** Schedules, by name. */
  async schedules(filter: ScheduleFilter = {}): Promise<ScheduleInfo[]> {
    return (await listSchedules(this.parts.db, filter)).map((text) => withDates(JSON.parse(text)));
  }

  /** Sends all of the messages or none, and publishes one event when the last of them has ended. */
  startBatch(
    queue: string,
    messages: readonly NewMessage[],
    options: BatchOptions = {},
  ): Promise<Batch & { duplicate: boolean }> {
    return startBatch(this.#engine.host, queue, messages, options);
  }

  /** A handle on a batch. */
  batch(id: number): Batch {
    return new Batch(this.#engine.host, id);
  }

  /** Batches, newest first. */
  batches(page: PageOptions = {}): Promise<BatchInfo[]> {
    return listBatches(this.parts.db, page);
  }

  /**
   * Stops the workers, giving their handlers `timeout` (default "30s"), finishes the publishes in flight, and ends
   * subscriptions and connections. A pool that was passed in stays open.
   */
  async close(options: { timeout?: Duration } = {}): Promise<void> {
    checkOptions(options, ["timeout"], "close");
    this.#closed ??= this.parts.close(optional(options.timeout, "timeout", toMilliseconds));
    return this.#closed;
  }

  /** The handlers that `close` waits for can still use these. */
  #openParts(): Parts {
    if (this.parts.signal.aborted) throw busClosed();
    return this.parts;
  }

  async #work(queues: QueueList, handler: ListHandler, options: WorkOptions, batched: boolean): Promise<Worker> {
    if (this.#closed) throw busClosed();
    return startWorker(this.parts, queues, handler, options, batched);
  }
}

function select(patterns: string | readonly string[], where: unknown): Selection {
  return new Selection(checkPatterns(patterns), { where: where === undefined ? undefined : encodeWhere(where) });
}
