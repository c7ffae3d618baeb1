import type { GapReason } from "./event.ts";

/** How a handler's call ended. */
export type HandlerResult = "done" | "failed" | "gave_up" | "snoozed" | "lost";

/** Hears what happens on the hot paths, to count it. Metrics attach one; until then each report costs one comparison. */
export interface Observer {
  /** This process committed events with `publish`, outside any transaction. */
  published(count: number): void;
  /** The tail read these events and handed them on, in `deliveries` copies. An id is also when it was sequenced. */
  fannedOut(ids: readonly { readonly id: number }[], deliveries: number): void;
  /** A subscription took one step of catching up, which gave it `count` events. */
  replayed(source: "memory" | "database", count: number): void;
  gap(reason: GapReason): void;
  handled(queue: string, result: HandlerResult, milliseconds: number): void;
}

/** Where the observer of one bus is attached. */
export interface Telemetry {
  observer?: Observer;
}
