import { Counter, Gauge, Histogram, type Registry } from "prom-client";
import type { GapReason } from "../../model/event.ts";
import type { HandlerResult, Observer } from "../../model/telemetry.ts";

const DELIVERY_BUCKETS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10];
const HANDLER_BUCKETS = [0.001, 0.005, 0.025, 0.1, 0.25, 1, 2.5, 10, 30, 120, 600];
const RESULTS: HandlerResult[] = ["done", "failed", "gave_up", "snoozed", "lost"];
const MAX_HANDLED_QUEUES = 200;
/** No queue can have this name. */
const OTHER_QUEUES = "(other)";

/** The series that move as things happen in this process. */
export class Activity implements Observer {
  readonly #streams: Gauge;
  readonly #ended: Counter;
  readonly #refused: Counter;
  readonly #latency: Histogram;
  readonly #replaySteps: Counter;
  readonly #replayed: Counter;
  readonly #gaps: Counter;
  readonly #calls: Counter;
  readonly #callTime: Histogram;
  readonly #queues = new Set<string>();

  constructor(registry: Registry) {
    const registers = [registry];
    /** Each series starts at 0, or a rate would miss its first step. */
    const counter = (name: string, help: string, label: string, values: string[]): Counter => {
      const made = new Counter({ name, help, labelNames: [label], registers });
      for (const value of values) made.inc({ [label]: value }, 0);
      return made;
    };
    const sources = ["memory", "database"];

    this.#streams = new Gauge({ name: "pgcast_connections", help: "Open event streams.", registers });
    this.#ended = counter("pgcast_connections_closed_total", "Event streams that ended.", "reason", [
      "gone",
      "stalled",
      "expired",
      "draining",
      "unavailable",
    ]);
    this.#refused = counter("pgcast_connections_refused_total", "Clients told to come back later.", "reason", [
      "full",
      "draining",
      "unavailable",
    ]);
    this.#latency = new Histogram({
      name: "pgcast_delivery_latency_seconds",
      help: "From an event getting its id, by the database's clock, to its write to every live subscriber here.",
      buckets: DELIVERY_BUCKETS,
      registers,
    });
    this.#replaySteps = counter("pgcast_replay_pages_total", "Pages read to catch subscribers up.", "source", sources);
    this.#replayed = counter("pgcast_events_replayed_total", "Events sent in catching up.", "source", sources);
    this.#gaps = counter("pgcast_gaps_total", "Gaps that subscribers were told of.", "reason", [
      "trimmed",
      "unknown_cursor",
    ]);
    this.#calls = new Counter({
      name: "pgcast_handler_calls_total",
      help: "Calls of handlers, by how they ended.",
      labelNames: ["queue", "result"],
      registers,
    });
    this.#callTime = new Histogram({
      name: "pgcast_handler_duration_seconds",
      help: "How long handlers ran.",
      labelNames: ["queue"],
      buckets: HANDLER_BUCKETS,
      registers,
    });
  }

  fannedOut(events: readonly { readonly id: number }[]): void {
    const now = Date.now();
    for (const { id } of events) this.#latency.observe(Math.max(0, now / 1e3 - id / 1e6));
  }

  replayed(source: "memory" | "database", count: number): void {
    this.#replaySteps.inc({ source });
    this.#replayed.inc({ source }, count);
  }

  gap(reason: GapReason): void {
    this.#gaps.inc({ reason });
  }

  streamOpened(): void {
    this.#streams.inc();
  }

  streamEnded(reason: string): void {
    this.#streams.dec();
    this.#ended.inc({ reason });
  }

  streamRefused(reason: string): void {
    this.#refused.inc({ reason });
  }

  handled(name: string, result: HandlerResult, milliseconds: number): void {
    const queue = this.#queues.has(name) ? name : this.#admit(name);
    this.#calls.inc({ queue, result });
    this.#callTime.observe({ queue }, milliseconds / 1000);
  }

  /** Drops the series of queues that no longer exist, which makes room for new ones. */
  keepQueues(existing: ReadonlySet<string>): void {
    for (const queue of this.#queues) {
      if (existing.has(queue)) continue;
      this.#queues.delete(queue);
      this.#callTime.remove({ queue });
      for (const result of RESULTS) this.#calls.remove({ queue, result });
    }
  }

  #admit(queue: string): string {
    if (this.#queues.size >= MAX_HANDLED_QUEUES) return OTHER_QUEUES;
    this.#queues.add(queue);
    for (const result of RESULTS) this.#calls.inc({ queue, result }, 0);
    return queue;
  }
}
