import { allBindings } from "../../bus/bindings.ts";
import { type QueueFigures, queueFigures } from "../../bus/queue-figures.ts";
import { outboxBacklog, outboxFront } from "../../db/health.ts";
import { coalesce } from "../../model/coalesce.ts";
import type { Parts } from "../../parts.ts";
import {
  eventsBySecond,
  type GatewayTraffic,
  gatewayTraffic,
  TRAFFIC_SECONDS,
  watchTraffic,
} from "../../streams/traffic.ts";
import type { Recorder } from "./recorder.ts";

/** The whole bus at one moment. */
export interface Figures {
  /** The database's time, in milliseconds since 1970. */
  now: number;
  schema: string;
  /** How many seconds the charts span. */
  span: number;
  /** Events a second, ending with `lastSecond`: the newest that every gateway has had time to report. */
  published: (number | null)[];
  lastSecond: number;
  gateways: GatewayTraffic[];
  outbox: { waiting: number; front: number | null };
  queues: (QueueFigures & { bindings: string[] })[];
}

/** Makes the reader of one gateway's figures. `since` is the first second whose events the caller has not had counted. */
export function createFigures({ db }: Parts, recorder: Recorder): (since?: number) => Promise<Figures> {
  // One query at a time for any number of dashboards, so that they cannot take the pool.
  const shared = coalesce(async () => {
    const now = await watchTraffic(db);
    const queues = await queueFigures(db);
    const bindings = await allBindings(db);
    const outbox = { waiting: await outboxBacklog(db), front: await outboxFront(db) };
    await recorder.notice();
    return {
      now,
      schema: db.schema,
      outbox,
      gateways: await gatewayTraffic(db),
      queues: queues.map((queue) => ({ ...queue, bindings: bindings.get(queue.name) ?? [] })),
    };
  });
  return async (since = 0) => {
    const figures = await shared();
    const lastSecond = Math.floor(figures.now / 1000) - 2;
    const first = Math.min(Math.max(since, lastSecond - TRAFFIC_SECONDS + 1), lastSecond);
    return { ...figures, span: TRAFFIC_SECONDS, lastSecond, published: await eventsBySecond(db, first, lastSecond) };
  };
}
