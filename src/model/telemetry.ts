import type { GapReason } from "./event.ts";

/** How a handler's call ended. */
export type HandlerResult = "done" | "failed" | "gave_up" | "snoozed" | "lost";

type Sequenced = readonly { readonly id: number }[];

/** Hears what happens on the hot paths, to count it. Metrics attach one; until then each report costs one comparison. */
export interface Observer {
  /** The tail has handed these events on. An id is also when it was sequenced. */
  fannedOut(events: Sequenced): void;
  /** A subscription took one step of catching up, which gave it `count` events. */
  replayed(source: "memory" | "database", count: number): void;
  gap(reason: GapReason): void;
  streamOpened(): void;
  streamEnded(reason: string): void;
  /** A client was told to come back later, and got no stream. */
  streamRefused(reason: string): void;
  handled(queue: string, result: HandlerResult, milliseconds: number): void;
}

/** The running totals of one bus in this process, and where its observer is attached. */
export class Telemetry {
  observer: Observer | undefined;
  readonly totals = {
    /** Events committed with `publish`, outside any transaction. */
    published: 0,
    /** Events that the tail read as they came, whoever published them. */
    read: 0,
    /** Copies of those that went to live subscriptions. */
    delivered: 0,
  };

  fannedOut(events: Sequenced, deliveries: number): void {
    this.totals.read += events.length;
    this.totals.delivered += deliveries;
    this.observer?.fannedOut(events);
  }
}
