import { performance } from "node:perf_hooks";
import type postgres from "postgres";
import type { Parts } from "../../parts.ts";
import type { Snapshot } from "./snapshot.ts";

/** Adds what this process knows without asking the database. */
export function measureProcess(snapshot: Snapshot, { telemetry, workers, notices, db }: Parts): void {
  const { published, read, delivered } = telemetry.totals;
  snapshot.add("pgcast_events_published_total", "Events that this process published outside a transaction.", published);
  snapshot.add("pgcast_events_read_total", "New events read from the log, whoever published them.", read);
  snapshot.add("pgcast_events_delivered_total", "Copies of new events written to live subscribers.", delivered);

  const busy = [...workers].reduce((sum, worker) => sum + worker.running, 0);
  const slots = [...workers].reduce((sum, worker) => sum + worker.concurrency, 0);
  snapshot.add("pgcast_worker_slots", "Places for a handler to run.", [
    [{ state: "busy" }, busy],
    [{ state: "free" }, slots - busy],
  ]);

  snapshot.add("pgcast_listening", "1 while listening for notifications, 0 while polling.", Number(notices.listening));
  snapshot.add("pgcast_pool_max_connections", "The size of the database pool.", db.link.sql.options.max);
  // A caller's pool from postgres.js 3 has none.
  const pool: postgres.PoolStats | undefined = db.link.sql.stats;
  if (pool) {
    snapshot.add("pgcast_pool_connections", "Open connections of the database pool.", [
      [{ state: "busy" }, pool.connections - pool.idle],
      [{ state: "idle" }, pool.idle],
    ]);
    snapshot.add("pgcast_pool_waiting_queries", "Queries that wait for a connection.", pool.waiting);
  }

  const { user, system } = process.cpuUsage();
  const busyMs = performance.eventLoopUtilization().active;
  snapshot.add("pgcast_process_cpu_seconds_total", "CPU time of the process.", (user + system) / 1e6);
  snapshot.add("pgcast_process_event_loop_busy_seconds_total", "Time that the event loop was not idle.", busyMs / 1000);
  snapshot.add("pgcast_process_resident_memory_bytes", "Memory of the process.", process.memoryUsage.rss());
  snapshot.add("pgcast_process_start_time_seconds", "When the process started.", performance.timeOrigin / 1000);
}
