import { AssertionError } from "node:assert";
import { claim } from "../bus/claim.ts";
import { toHandler } from "../bus/worker/by-topic.ts";
import { Call } from "../bus/worker/call.ts";
import { type Handler, resolveSettings, type WorkOptions } from "../bus/worker/options.ts";
import { Runner } from "../bus/worker/runner.ts";
import type { Bus } from "../facade.ts";
import { type Duration, toMilliseconds } from "../model/duration.ts";
import type { Message } from "../model/message.ts";
import { checkOptions } from "../model/options.ts";
import { checkQueueName } from "../model/queue-name.ts";
import { Reporter } from "../model/reporter.ts";
import type { Topics } from "../model/topic-types.ts";
import { encodeWhere } from "../model/where.ts";
import type { EventOf, Handlers } from "../typed.ts";

/** Nothing renews a drain's leases, and its handler may be stopped in a debugger. */
const DRAIN_LEASE_MS = 3_600_000;

/** The options of `drain`, which mean what they do in `bus.work`. */
export type DrainOptions<Transactional extends boolean = boolean> = Pick<
  WorkOptions<Transactional>,
  "transactional" | "unmatched"
>;

/** Narrows the events that a test looks for. */
export interface EventMatch {
  /** Only events whose data contains this. */
  where?: unknown;
  /** Only events after this cursor. Default: all since the bus was made. */
  since?: number;
}

/** A real bus for one test, from `createTestBus`. It works with any test runner. */
export class TestBus<T extends Topics = Topics> {
  /** Give this to the code under test. */
  readonly bus: Bus<T>;
  readonly #cleanUp: (() => Promise<void>) | undefined;

  /** @internal */
  constructor(bus: Bus<T>, cleanUp?: () => Promise<void>) {
    this.bus = bus;
    this.#cleanUp = cleanUp;
  }

  /** The schema that holds this bus, for calling its SQL functions. */
  get schema(): string {
    return this.bus.parts.db.schema;
  }

  /** Every matching event that has been committed so far, oldest first. */
  async events<Pattern extends string = "#">(
    pattern = "#" as Pattern,
    match: EventMatch = {},
  ): Promise<EventOf<T, Pattern>[]> {
    checkOptions(match, ["where", "since"], "events");
    const events: EventOf<T, Pattern>[] = [];
    for (let since = match.since, more = true; more; ) {
      const page = await this.bus.history(pattern, { where: match.where, since, limit: 1000 });
      events.push(...page.events);
      ({ cursor: since, more } = page);
    }
    return events;
  }

  /** The first matching event, past or to come. Fails after `timeout` (default "5s") with a list of what was published. */
  async expectEvent<Pattern extends string>(
    pattern: Pattern,
    options: EventMatch & { timeout?: Duration } = {},
  ): Promise<EventOf<T, Pattern>> {
    checkOptions(options, ["where", "since", "timeout"], "expectEvent");
    const { timeout = "5s", where, since = 0 } = options;
    const signal = AbortSignal.timeout(toMilliseconds(timeout, "timeout"));
    for await (const event of this.bus.subscribe(pattern, { where, since, signal })) return event;
    const [late] = await this.events(pattern, { where, since });
    if (late) return late;
    throw await this.#failure(`No event matched ${describe(pattern, where)} within ${timeout}.`);
  }

  /** Fails if a matching event has been committed. */
  async expectNoEvent(pattern: string, match: EventMatch = {}): Promise<void> {
    const { length } = await this.events(pattern, match);
    if (length > 0)
      throw await this.#failure(`${length} event(s) matched ${describe(pattern, match.where)}, and none should.`);
  }

  /**
   * Takes every ready message of a queue, one at a time and until none is left, and resolves to them. With a handler,
   * or handlers by pattern, it runs each; what one throws fails the attempt and is thrown on.
   */
  drain<Data = unknown>(
    queue: string,
    handler: Handler<Message<Data>, true>,
    options: DrainOptions<true> & { transactional: true },
  ): Promise<Message<Data>[]>;
  /** Takes every ready message of a queue, runs `handler` on each if there is one, and resolves to them. */
  drain<Data = unknown>(
    queue: string,
    handler?: Handler<Message<Data>>,
    options?: DrainOptions,
  ): Promise<Message<Data>[]>;
  /** Takes every ready message of a queue, runs the handler whose pattern matches, and resolves to them. */
  drain<Patterns extends string, Transactional extends boolean = false>(
    queue: string,
    handlers: Handlers<T, Patterns, NoInfer<Transactional>>,
    options?: DrainOptions<Transactional>,
  ): Promise<Message[]>;
  async drain(name: string, handlers: unknown = () => {}, options: DrainOptions = {}): Promise<Message[]> {
    checkOptions(options, ["transactional", "unmatched"], "drain");
    const handler = toHandler(handlers, options.unmatched);
    const { db, settler, signal } = this.bus.parts;
    const errors: unknown[] = [];
    const runner = new Runner(
      { db, settler, reporter: new Reporter(undefined, (error) => errors.push(error)) },
      ([message], context) => handler(message as Message, context),
      resolveSettings(options, false),
    );
    const request = { selectors: [checkQueueName(name)], limit: 1, leaseMs: DRAIN_LEASE_MS };
    const drained: Message[] = [];
    for (let [claimed] = await claim(db, request); claimed; [claimed] = await claim(db, request)) {
      drained.push(claimed.message);
      const leases = [{ ...claimed, takenAt: performance.now(), lost: false }];
      const [verdict] = await runner.run(new Call(leases));
      await runner.settle(leases, verdict, signal);
      if (errors.length > 0) throw errors[0];
    }
    return drained;
  }

  /** Closes the bus and removes all that it stored. */
  async close(): Promise<void> {
    await this.bus.close({ timeout: 0 });
    await this.#cleanUp?.();
  }

  async #failure(sentence: string): Promise<AssertionError> {
    const { events, more } = await (this.bus as unknown as Bus).history("#", { limit: 20 });
    const lines = events.map(({ topic, json }) => `\n  ${topic} ${json.slice(0, 200)}`).join("");
    return new AssertionError({ message: `${sentence} Published:${lines || " nothing."}${more ? "\n  …" : ""}` });
  }
}

function describe(pattern: string, where: unknown): string {
  return `"${pattern}"${where === undefined ? "" : ` where ${encodeWhere(where)}`}`;
}
