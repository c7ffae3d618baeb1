import { type QueueFigures, queueFigures } from "../../bus/queue-figures.ts";
import type { Database } from "../../db/database.ts";
import { oldestTransaction, outboxBacklog, outboxFront, tableHealth } from "../../db/health.ts";
import { coalesce } from "../../model/coalesce.ts";
import { hasCode } from "../../model/errors.ts";
import type { Reporter } from "../../model/reporter.ts";
import { sleep } from "../../model/wakeup.ts";
import type { Sample, Snapshot } from "./snapshot.ts";

/** Well inside Prometheus's default of 10 s, so that an outage does not take the process's own series with it. */
const DEADLINE_MS = 4000;
const MAX_QUEUES = 1000;

type Reading = Awaited<ReturnType<typeof read>>;

/** The series that describe the database, and so are the same from every process. */
export class DatabaseSeries {
  readonly #read: () => Promise<Reading | undefined>;
  #front = { position: null as number | null, since: 0 };

  constructor(db: Database, reporter: Reporter) {
    // However many scrape at once, one statement runs at a time.
    this.#read = coalesce(() =>
      read(db).catch((error: unknown) => {
        // The background loops report an outage.
        if (!hasCode(error, "unavailable") && !hasCode(error, "closed")) reporter.error(error, { doing: "measuring" });
        return undefined;
      }),
    );
  }

  /** Adds the series, and resolves to the names of all queues. If the database does not answer, it adds only that. */
  async measure(snapshot: Snapshot): Promise<Set<string> | undefined> {
    const done = new AbortController();
    const reading = await Promise.race([this.#read(), sleep(DEADLINE_MS, done.signal)]);
    done.abort();
    snapshot.add("pgcast_database_up", "1 if the database answered this scrape in time.", reading ? 1 : 0);
    if (!reading) return undefined;

    const { backlog, front, oldest, tables, queues } = reading;
    const now = performance.now();
    if (front === null || front !== this.#front.position) this.#front = { position: front, since: now };
    const stuck = (now - this.#front.since) / 1000;
    snapshot.add("pgcast_outbox_backlog", "Committed rows that wait for the sequencer, up to 100,000.", backlog);
    snapshot.add("pgcast_outbox_stuck_seconds", "How long scrapes have found the same row next in the outbox.", stuck);
    snapshot.add("pgcast_oldest_transaction_seconds", "The age of the oldest visible transaction.", oldest.seconds);
    snapshot.add("pgcast_vacuum_held_back_transactions", "Transactions since the oldest snapshot.", oldest.heldBack);

    const byTable = (field: "liveTuples" | "deadTuples" | "bytes"): Sample[] =>
      tables.map((health) => [{ table: health.table }, health[field]]);
    snapshot.add("pgcast_table_live_tuples", "Postgres's estimate of rows.", byTable("liveTuples"));
    snapshot.add("pgcast_table_dead_tuples", "Postgres's estimate of rows to vacuum.", byTable("deadTuples"));
    snapshot.add("pgcast_table_size_bytes", "A table with its indexes.", byTable("bytes"));
    measureQueues(snapshot, queues);
    return new Set(queues.map(({ name }) => name));
  }
}

async function read(db: Database) {
  return {
    backlog: await outboxBacklog(db),
    front: await outboxFront(db),
    oldest: await oldestTransaction(db),
    tables: await tableHealth(db),
    queues: await queueFigures(db),
  };
}

function measureQueues(snapshot: Snapshot, all: QueueFigures[]): void {
  const weight = (queue: QueueFigures): number => queue.ready + queue.running + queue.dead;
  const queues = all.length > MAX_QUEUES ? all.toSorted((a, b) => weight(b) - weight(a)).slice(0, MAX_QUEUES) : all;
  const each = (value: (queue: QueueFigures) => number): Sample[] =>
    queues.map((queue) => [{ queue: queue.name }, value(queue)]);

  const depths = queues.flatMap((queue) =>
    (["ready", "delayed", "running"] as const).map((state): Sample => [{ queue: queue.name, state }, queue[state]]),
  );
  const finished = queues.flatMap(({ name, totals: { sent: _sent, failed: _failed, ...outcomes } }) =>
    Object.entries(outcomes).map(([outcome, count]): Sample => [{ queue: name, outcome }, count]),
  );
  const ages = each((queue) => (queue.oldestAgeMs ?? 0) / 1000);
  const dead = each((queue) => queue.dead);
  const paused = each((queue) => Number(queue.paused));
  const sent = each((queue) => queue.totals.sent);
  const failed = each((queue) => queue.totals.failed);

  snapshot.add("pgcast_queues", `Queues. Only the fullest ${MAX_QUEUES} have series of their own.`, all.length);
  snapshot.add("pgcast_queue_messages", "Unfinished messages.", depths);
  snapshot.add("pgcast_queue_oldest_age_seconds", "How long the oldest ready message has been due.", ages);
  snapshot.add("pgcast_queue_dead_letters", "Dead letters that are kept.", dead);
  snapshot.add("pgcast_queue_paused", "1 while the queue is paused.", paused);
  snapshot.add("pgcast_queue_sent_total", "Messages sent or routed to the queue.", sent);
  snapshot.add("pgcast_queue_failures_total", "Attempts that failed.", failed);
  snapshot.add("pgcast_queue_finished_total", "Messages that left the queue.", finished);
}
