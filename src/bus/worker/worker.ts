import type { Notices } from "../../db/notices.ts";
import { type Duration, toMilliseconds } from "../../model/duration.ts";
import { hasCode, PgcastError } from "../../model/errors.ts";
import { checkOptions } from "../../model/options.ts";
import type { Telemetry } from "../../model/telemetry.ts";
import { sleep, Wakeup } from "../../model/wakeup.ts";
import type { Lease } from "../claim.ts";
import { type ClaimRequest, claim, untilDue } from "../claim.ts";
import { MAX_READ, watchQueues } from "../read.ts";
import { Breaker } from "./breaker.ts";
import { Call } from "./call.ts";
import { hasLapsed, renew } from "./leases.ts";
import type { WorkerSettings } from "./options.ts";
import { Prefetch } from "./prefetch.ts";
import { Results } from "./results.ts";
import { type ListHandler, leaseLost, Runner, type RunnerParts } from "./runner.ts";
import { type Sources, unknownQueue } from "./sources.ts";
import { resultOf, type Verdict } from "./verdict.ts";

/** A message claimed ahead that has not started by then goes back, for a worker that has room. */
const STALE_MS = 500;
const TICK_MS = 100;
const RETRY_MS = 500;
/** Claiming waits while this many results are on their way to the database. */
const MAX_UNSETTLED = 8000;
/** Calls started in one turn of the event loop. Fast handlers would otherwise keep the next claim from being sent. */
const MAX_BURST = 256;

/** @internal */
export interface WorkerParts extends RunnerParts {
  notices: Notices;
  telemetry: Telemetry;
}

/** Runs a handler on the messages of some queues, from `bus.work` until `stop`. */
export class Worker {
  /** Resolves once the worker has stopped. */
  readonly stopped: Promise<void>;
  readonly #parts: WorkerParts;
  readonly #sources: Sources;
  readonly #settings: WorkerSettings;
  readonly #runner: Runner;
  readonly #results: Results;
  readonly #prefetch: Prefetch;
  readonly #breaker: Breaker | undefined;
  readonly #calls = new Set<Call>();
  readonly #wakeup = new Wakeup();
  /** Aborts when `stop` is called: nothing more is claimed or started. */
  readonly #stopping = new AbortController();
  /** Aborts when the time to finish has run out. */
  readonly #overdue = new AbortController();
  #waiting: Lease[] = [];
  /** Whether the last look for messages ended for lack of room, and not of messages. */
  #full = false;
  #claimedAt = 0;
  #burst = 0;
  /** How often the leases are looked at: several times within the shortest. */
  #tickMs: number;
  #onIdle: (() => void) | undefined;

  /** @internal */
  constructor(parts: WorkerParts, sources: Sources, handler: ListHandler, settings: WorkerSettings) {
    this.#parts = parts;
    this.#sources = sources;
    this.#settings = settings;
    this.#tickMs = Math.min(TICK_MS, (settings.leaseMs ?? Number.POSITIVE_INFINITY) / 6);
    this.#runner = new Runner(parts, handler, settings);
    this.#results = new Results(this.#runner, this.#overdue.signal, (mayUnblock) => this.#changed(mayUnblock));
    this.#prefetch = new Prefetch(settings.concurrency);
    this.#breaker = settings.breaker && new Breaker(settings.breaker.failures, settings.breaker.restMs);
    this.stopped = this.#run();
  }

  /** The most handlers that run at once. */
  get concurrency(): number {
    return this.#settings.concurrency;
  }

  /**
   * Aborts when `stop` is called.
   * @internal
   */
  get stopping(): AbortSignal {
    return this.#stopping.signal;
  }

  /** Handlers running now. */
  get running(): number {
    return this.#calls.size;
  }

  /**
   * Takes no more messages, and gives running handlers `timeout` (default "30s") to finish before aborting them.
   * What did not finish goes back to its queue at once, and does not count as an attempt.
   */
  async stop(options: { timeout?: Duration } = {}): Promise<void> {
    checkOptions(options, ["timeout"], "stop");
    const timeoutMs = toMilliseconds(options.timeout ?? "30s", "timeout");
    this.#stopping.abort();
    await sleep(timeoutMs, this.#overdue.signal);
    this.#overdue.abort();
    for (const call of this.#calls) call.abort(new PgcastError("closed", "The worker is stopping."));
    await this.stopped;
  }

  async #run(): Promise<void> {
    const finished = new AbortController();
    const watching = this.#watchLeases(finished.signal);
    const unwatch = watchQueues(this.#parts.notices, this.#sources.all, this.#wakeup.wake);
    const { signal } = this.#stopping;
    const attempt = this.#parts.reporter.guard({ doing: "claiming", queue: this.#sources.all.join(", ") });
    const round = (): Promise<void> =>
      this.#claim().catch((error) => (hasCode(error, "unknown_queue") ? this.#checkSources() : Promise.reject(error)));
    while (!signal.aborted) {
      this.#wakeup.clear();
      if (!(await attempt(round))) await sleep(RETRY_MS, signal);
    }
    unwatch();
    await this.#results.handBack(this.#waiting.splice(0));
    if (!this.#isIdle()) {
      await new Promise<void>((resolve) => {
        this.#onIdle = resolve;
      });
    }
    finished.abort();
    this.#overdue.abort();
    await watching;
  }

  async #claim(): Promise<void> {
    const { db, notices } = this.#parts;
    const { signal } = this.#stopping;
    const limit = this.#room();
    this.#full = limit === 0;
    const now = performance.now();
    // A worker with no room still claims nothing now and then, so that its queues do not count as unread.
    const untilVisit = this.#claimedAt + notices.pollInterval - now;
    if (limit === 0 && untilVisit > 0) return this.#wakeup.wait(untilVisit, signal);
    this.#claimedAt = now;

    if (this.#sources.incomplete) await this.#checkSources();
    const { leaseMs } = this.#settings;
    // Taken first, since a rest may end while the claim that leaves its queue out is on its way.
    const probeAt = this.#breaker?.nextProbeAt() ?? Number.POSITIVE_INFINITY;
    const request: ClaimRequest = {
      selectors: this.#sources.next(),
      limit,
      leaseMs,
      resting: this.#breaker?.resting(),
    };
    const leases = await claim(db, request);
    if (leases[0]) this.#tickMs = Math.min(this.#tickMs, Math.max(leases[0].leaseMs / 6, 10));
    this.#waiting = this.#waiting.concat(await this.#isolateSuspect(leases));
    this.#startCalls();
    if (leases.length === limit || this.#holdsSuspect()) return;

    const longest = Math.min(notices.pollInterval, Math.max(probeAt - performance.now(), 0));
    await this.#wakeup.wait(await untilDue(db, request, longest), signal);
  }

  async #checkSources(): Promise<void> {
    for (const queue of await this.#sources.check()) {
      this.#parts.reporter.error(unknownQueue(queue), { doing: "claiming", queue });
    }
  }

  /** How many messages to claim now. */
  #room(): number {
    const { concurrency, batchSize } = this.#settings;
    this.#prefetch.adapt();
    const { depth } = this.#prefetch;
    if (this.#results.size > MAX_UNSETTLED || this.#waiting.length > depth / 2 || this.#holdsSuspect()) return 0;
    const room = (concurrency - this.#calls.size) * batchSize + depth - this.#waiting.length;
    return Math.min(room, MAX_READ);
  }

  #holdsSuspect(): boolean {
    return this.#waiting.some((lease) => lease.suspect) || [...this.#calls].some((call) => call.leases[0]?.suspect);
  }

  /** A message that kills its worker costs all beside it an attempt too. On the last attempt each runs by itself. */
  async #isolateSuspect(leases: Lease[]): Promise<Lease[]> {
    const suspect = leases.find((lease) => lease.suspect);
    if (!suspect) return leases;
    await this.#results.handBack([...this.#waiting.splice(0), ...leases.filter((lease) => lease !== suspect)]);
    return [suspect];
  }

  #startCalls(): void {
    const { concurrency, batchSize } = this.#settings;
    while (this.#waiting.length > 0 && this.#calls.size < concurrency && !this.#stopping.signal.aborted) {
      if (this.#burst === MAX_BURST || (this.#waiting[0]?.suspect && !this.#isIdle())) return;
      if (this.#burst++ === 0) setImmediate(this.#endBurst);
      const first = this.#waiting.shift() as Lease;
      const { queue } = first.message;
      if (hasLapsed(first)) continue;
      if (this.#breaker && !this.#breaker.admit(queue)) {
        void this.#results.handBack([first, ...this.#takeWaiting((lease) => lease.message.queue === queue)]);
        continue;
      }
      const leases = [first];
      while (leases.length < batchSize && this.#waiting[0]?.message.queue === queue)
        leases.push(this.#waiting.shift() as Lease);
      void this.#call(new Call(leases));
    }
  }

  readonly #endBurst = (): void => {
    this.#burst = 0;
    this.#changed(false);
  };

  async #call(call: Call): Promise<void> {
    const { leases } = call;
    const { queue } = (leases[0] as Lease).message;
    this.#calls.add(call);
    const startedAt = performance.now();
    const verdicts = await this.#runner.run(call);
    const bytes = leases.reduce((sum, lease) => sum + lease.message.json.length, 0);
    const elapsed = performance.now() - startedAt;
    this.#prefetch.record(leases.length, elapsed, bytes);
    this.#parts.telemetry.observer?.handled(queue, resultOf(verdicts[0]), elapsed);
    if (this.#breaker?.record(queue, verdicts[0]?.kind === "fail")) {
      this.#parts.reporter.log("warn", "resting a queue after repeated failures", { queue });
    }

    // Acks are merged and need no slot. The rest take a statement each, which the slots keep in bounds.
    let rest: Map<Verdict, Lease[]> | undefined;
    for (let at = 0; at < leases.length; at++) {
      const [lease, verdict] = [leases[at] as Lease, verdicts[at]];
      if (verdict === undefined && !lease.suspect) this.#results.ack(lease);
      else {
        rest ??= new Map();
        if (!rest.get(verdict)?.push(lease)) rest.set(verdict, [lease]);
      }
    }
    if (rest) for (const [verdict, group] of rest) await this.#results.settle(group, verdict);
    this.#calls.delete(call);
    this.#changed(this.#breaker !== undefined);
  }

  #takeWaiting(wanted: (lease: Lease) => boolean): Lease[] {
    const taken = this.#waiting.filter(wanted);
    if (taken.length > 0) this.#waiting = this.#waiting.filter((lease) => !wanted(lease));
    return taken;
  }

  /** A slot came free or a result was recorded. Claiming again is of use only if room was short, or with `mayUnblock`. */
  #changed(mayUnblock: boolean): void {
    this.#startCalls();
    if ((mayUnblock || this.#full) && this.#waiting.length <= this.#prefetch.depth / 2) this.#wakeup.wake();
    if (this.#isIdle()) this.#onIdle?.();
  }

  #isIdle(): boolean {
    return this.#calls.size === 0 && this.#results.size === 0;
  }

  async #watchLeases(signal: AbortSignal): Promise<void> {
    const { settler, reporter } = this.#parts;
    let renewing: Promise<void> | undefined;
    while (!signal.aborted) {
      const now = performance.now();
      const stale = this.#takeWaiting(
        (lease) => now - lease.takenAt > Math.min(STALE_MS, lease.leaseMs / 2) && !this.#isIdle(),
      );
      if (stale.length > 0) this.#prefetch.reset();
      void this.#results.handBack(stale);

      for (const call of this.#calls) {
        const lapsed = call.leases.find(hasLapsed);
        if (lapsed) call.abort(leaseLost(lapsed.message));
      }
      // Not awaited: a renewal that hangs must not keep a lapsed handler running.
      if (!renewing) {
        const held = [...this.#calls].flatMap((call) => (call.reason ? [] : call.leases));
        renewing = renew(settler, reporter, held).then(() => {
          renewing = undefined;
        });
      }
      await sleep(this.#tickMs, signal);
    }
  }
}
