import { Registry } from "prom-client";
import type { Bus } from "../../facade.ts";
import { invalidOption } from "../../model/options.ts";
import type { Topics } from "../../model/topic-types.ts";
import type { Parts } from "../../parts.ts";
import { Activity } from "./activity.ts";
import { DatabaseSeries } from "./database.ts";
import { measureProcess } from "./process.ts";
import { Snapshot } from "./snapshot.ts";

/** The `pgcast_*` series of one bus. */
export interface Metrics {
  /** The `Content-Type` to send `text` with. */
  readonly contentType: string;
  /** One scrape, in Prometheus's text format. It resolves within 4 s, also while the database is down. */
  text(): Promise<string>;
}

class BusMetrics extends Activity implements Metrics {
  readonly contentType = Registry.PROMETHEUS_CONTENT_TYPE;
  readonly #parts: Parts;
  readonly #registry: Registry;
  readonly #database: DatabaseSeries;

  constructor(parts: Parts, registry = new Registry()) {
    super(registry);
    this.#parts = parts;
    this.#registry = registry;
    this.#database = new DatabaseSeries(parts.db, parts.reporter);
  }

  async text(): Promise<string> {
    const snapshot = new Snapshot();
    // First, so that the pool's figures leave out the scrape's own queries.
    measureProcess(snapshot, this.#parts);
    const queues = await this.#database.measure(snapshot);
    if (queues) this.keepQueues(queues);
    return `${await this.#registry.metrics()}\n${await snapshot.text()}`;
  }
}

/**
 * Starts measuring a bus, for a route of your own. Every call for one bus, and its gateways, share the same counts.
 *
 * @example
 * const metrics = createMetrics(bus);
 * app.get("/metrics", async (c) => c.body(await metrics.text(), 200, { "content-type": metrics.contentType }));
 */
export function createMetrics<T extends Topics>(bus: Bus<T>): Metrics {
  if (!bus?.parts) throw invalidOption("The first argument", bus, "the bus that await connect() gives");
  const { telemetry } = bus.parts;
  const metrics = telemetry.observer instanceof BusMetrics ? telemetry.observer : new BusMetrics(bus.parts);
  telemetry.observer = metrics;
  return metrics;
}
