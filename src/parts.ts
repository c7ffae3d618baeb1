import { setMaxListeners } from "node:events";
import { Publisher } from "./bus/publish.ts";
import { Reader } from "./bus/read.ts";
import { Sender } from "./bus/send.ts";
import { Settler } from "./bus/settle.ts";
import type { TopicSchemas } from "./bus/topic-schemas.ts";
import type { Worker } from "./bus/worker/worker.ts";
import type { Database } from "./db/database.ts";
import { tidy, vacuum } from "./db/maintenance.ts";
import { Notices } from "./db/notices.ts";
import { Session } from "./db/session.ts";
import type { Duration } from "./model/duration.ts";
import type { Limits } from "./model/limits.ts";
import type { Reporter } from "./model/reporter.ts";
import { Telemetry } from "./model/telemetry.ts";
import { sleep } from "./model/wakeup.ts";
import { Log } from "./streams/log.ts";
import { Sequencer } from "./streams/sequencer.ts";
import { Tail } from "./streams/tail.ts";
import { fireSchedules } from "./workflows/scheduler.ts";

const LOOPS_GRACE_MS = 1000;

export interface Settings {
  limits: Limits;
  reporter: Reporter;
  schemas: TopicSchemas | undefined;
  maintenance: boolean;
  /** Whether to listen for notifications, or the URL to do it on. */
  listen: boolean | string;
  pollIntervalMs: number | undefined;
}

/** Everything that one bus is made of, and its background loops. */
export class Parts {
  readonly db: Database;
  readonly limits: Limits;
  readonly schemas: TopicSchemas | undefined;
  readonly reporter: Reporter;
  readonly notices: Notices;
  readonly sequencer: Sequencer;
  readonly log: Log;
  readonly tail: Tail;
  readonly publisher: Publisher;
  readonly sender: Sender;
  readonly reader: Reader;
  readonly settler: Settler;
  readonly telemetry = new Telemetry();
  readonly workers = new Set<Worker>();
  /** Aborts when the bus closes, once its workers have stopped. */
  readonly signal: AbortSignal;
  /** Runs last on closing, once the loops have ended or had their time to. */
  beforeDisconnect: (() => Promise<unknown>) | undefined;
  readonly #closing = new AbortController();
  readonly #loops: Promise<void>[] = [];

  constructor(db: Database, settings: Settings) {
    const { limits, schemas, listen } = settings;
    const signal = this.#closing.signal;
    setMaxListeners(0, signal);
    const notices = new Notices(settings.pollIntervalMs);
    const reporter = settings.reporter;
    const sequencer = new Sequencer(db, notices);
    this.db = db;
    this.limits = limits;
    this.schemas = schemas;
    this.reporter = reporter;
    this.notices = notices;
    this.signal = signal;
    this.sequencer = sequencer;
    this.log = new Log(db);
    this.tail = new Tail({ log: this.log, sequencer, notices, reporter, signal, telemetry: this.telemetry });
    this.publisher = new Publisher({
      db,
      notices,
      limits,
      schemas,
      telemetry: this.telemetry,
      sequence: sequencer.catchUp,
    });
    this.sender = new Sender(db, notices, limits);
    this.reader = new Reader(db, notices, signal);
    this.settler = new Settler(db);

    const url = typeof listen === "string" ? listen : undefined;
    const session = url || (listen && !db.link.pooled) ? new Session(db, notices, url) : undefined;
    if (session) this.background(session.run(reporter, signal));
    else if (listen)
      reporter.log("info", "polling, as a pooler cannot pass on notifications; a direct listenUrl is faster");
    if (settings.maintenance) {
      this.background(sequencer.run(session, reporter, signal));
      this.background(tidy(db, notices, reporter, signal));
      this.background(fireSchedules(db, reporter, signal));
      this.background(vacuum(db, reporter, signal));
    }
  }

  /** Has `close` wait for a loop that ends when `signal` aborts. */
  background(loop: Promise<void>): void {
    this.#loops.push(loop);
  }

  async close(timeout?: Duration): Promise<void> {
    // Workers go first, as their handlers may still publish.
    await Promise.all([...this.workers].map((worker) => worker.stop({ timeout })));
    this.#closing.abort();
    await Promise.all([this.publisher, this.sender, this.reader, this.settler].map((part) => part.settled()));
    const stopped = new AbortController();
    const loops = Promise.all([...this.#loops, this.tail.stopped()]).finally(() => stopped.abort());
    // A loop that waits on a dead connection ends when the pool does.
    await Promise.race([loops, sleep(LOOPS_GRACE_MS, stopped.signal)]);
    try {
      await this.beforeDisconnect?.();
    } finally {
      await this.db.close();
      await loops;
    }
  }
}
