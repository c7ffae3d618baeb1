import { hostname } from "node:os";
import { coalesce } from "../../model/coalesce.ts";
import { messageOf } from "../../model/errors.ts";
import { sleep } from "../../model/wakeup.ts";
import type { Parts } from "../../parts.ts";
import { isWatched, reportTraffic, TRAFFIC_SECONDS } from "../../streams/traffic.ts";
import type { Connections } from "../connections.ts";

/** While nobody watches, a gateway asks this often whether anybody has begun to. */
const IDLE_CHECK_SECONDS = 4;

/** Keeps this gateway's last minutes in memory, and hands them to the database only while a dashboard is open. */
export class Recorder {
  readonly #parts: Parts;
  readonly #source: Connections;
  readonly #id = crypto.randomUUID();
  readonly #startedAt = performance.now();
  #connections: number[] = [];
  #deliveries: number[] = [];
  #lastSecond = Math.floor(Date.now() / 1000) - 1;
  #counted = 0;
  #watched = false;

  constructor(parts: Parts, source: Connections) {
    this.#parts = parts;
    this.#source = source;
  }

  async run(signal: AbortSignal): Promise<void> {
    let reporting: Promise<void> | undefined;
    for (let tick = 1; ; tick++) {
      await sleep(1005 - (Date.now() % 1000), signal);
      if (signal.aborted) return reporting;
      this.#sample();
      if (!this.#watched && tick % IDLE_CHECK_SECONDS !== 0) continue;
      // Not awaited, so that a slow database leaves no hole in the samples.
      reporting ??= this.#reportIfWatched().finally(() => {
        reporting = undefined;
      });
    }
  }

  /** For the gateway that a dashboard talks to, which need not wait to find out. */
  readonly notice = coalesce(async (): Promise<void> => {
    if (!this.#watched) await this.#reportIfWatched();
  });

  #sample(): void {
    const second = Math.floor(Date.now() / 1000) - 1;
    if (second === this.#lastSecond) return;
    // A busy process may skip a second, and a clock may be set back.
    const span = Math.max(1, second - this.#lastSecond);
    const { size, delivered } = this.#source;
    const extend = (values: number[], value: number): number[] =>
      [...values, ...Array(Math.min(span, TRAFFIC_SECONDS)).fill(value)].slice(-TRAFFIC_SECONDS - 2);
    this.#connections = extend(this.#connections, size);
    this.#deliveries = extend(this.#deliveries, Math.round((delivered - this.#counted) / span));
    this.#counted = delivered;
    this.#lastSecond = second;
  }

  async #reportIfWatched(): Promise<void> {
    const { db, reporter } = this.#parts;
    try {
      this.#watched = await isWatched(db);
      if (!this.#watched) return;
      await reportTraffic(db, {
        id: this.#id,
        name: `${hostname()}/${process.pid}`,
        uptimeMs: performance.now() - this.#startedAt,
        lastSecond: this.#lastSecond,
        connections: this.#connections,
        deliveries: this.#deliveries,
      });
    } catch (error) {
      // The loops that matter report an outage, and the next report makes up for this one.
      reporter.log("debug", "reporting traffic failed", { error: messageOf(error) });
    }
  }
}
