import { once, setMaxListeners } from "node:events";
import { Merger } from "../bus/merger.ts";
import { giveUp, snooze } from "../bus/worker/outcome.ts";
import type { Worker } from "../bus/worker/worker.ts";
import type { Transaction } from "../db/transaction.ts";
import type { Message } from "../model/message.ts";
import type { Reporter } from "../model/reporter.ts";
import { RunContext } from "./context.ts";
import { Execution } from "./execution/execution.ts";
import { Journal } from "./execution/journal.ts";
import { Lookout } from "./execution/lookout.ts";
import type { Host } from "./host.ts";
import { queueOf } from "./values.ts";
import { type Definition, type RunDraft, Workflow, type WorkflowWorkOptions } from "./workflow.ts";

interface Started {
  id: number;
  duplicate: boolean;
}

/** Starts runs, and turns a queue's worker into one that advances them. */
export class Engine {
  readonly host: Host;
  readonly #journal: Journal;
  readonly #lookout: Lookout;
  readonly #starts = new Merger<RunDraft, Started>((_lane, drafts) => this.#insert(drafts));

  constructor(host: Host) {
    const { parts } = host;
    this.host = host;
    this.#journal = new Journal(parts.db);
    this.#lookout = new Lookout(parts);
    if (!parts.signal.aborted) parts.background(once(parts.signal, "abort").then(() => this.#starts.settled()));
  }

  /** Concurrent starts share a commit. */
  async start(draft: RunDraft, tx: Transaction | undefined): Promise<Started> {
    if (!tx) return this.#starts.submit("", draft, 10, draft.input.length);
    return (await this.#insert([draft], tx))[0] as Started;
  }

  async work(main: Definition, options: WorkflowWorkOptions): Promise<Worker> {
    const { db, reporter } = this.host.parts;
    const definitions = main.companion ? [main, main.companion] : [main];
    for (const { name, timeout, retention } of definitions) {
      await db.query("select pgcast.declare_workflow($1, $2::interval, $3::interval)::text", [
        name,
        timeout,
        retention,
      ]);
    }
    const byQueue = new Map(definitions.map((definition) => [queueOf(definition.name), definition]));
    const hooked = reporter.withHook(options.onError);
    const stopping = new AbortController();
    setMaxListeners(0, stopping.signal);
    const worker = await this.host.work(
      [...byQueue.keys()],
      (message, { signal }) =>
        this.#advance(byQueue.get(message.queue) as Definition, message, hooked, signal, stopping.signal),
      { ...options, concurrency: options.concurrency ?? 10 },
    );
    if (worker.stopping.aborted) stopping.abort();
    worker.stopping.addEventListener("abort", () => stopping.abort());
    this.#lookout.watchUntil(worker.stopped);
    return worker;
  }

  /** Handles one message. A run that is left unfinished keeps its message, which goes back at no cost in attempts. */
  async #advance(
    definition: Definition,
    message: Message,
    reporter: Reporter,
    lease: AbortSignal,
    stopping: AbortSignal,
  ): Promise<unknown> {
    const id = (message.data as { run?: number } | null)?.run as number;
    if (!Number.isSafeInteger(id)) return giveUp("It names no run. Start a run; do not send to its queue.");
    const begun = await this.#journal.begin(id, definition.name, message.receipt);
    if (begun === "stale") return undefined;
    if (begun === "lost" || lease.aborted || stopping.aborted) return snooze(0);

    const { limits, db } = this.host.parts;
    const execution = new Execution({ journal: this.#journal, db, limits, reporter }, id, message, begun.steps);
    const context = new RunContext(execution, begun.key, definition.steps, (name) => new Workflow(this, name));
    const drain = (): void => execution.drain();
    lease.addEventListener("abort", () => execution.leave(lease.reason));
    stopping.addEventListener("abort", drain);
    this.#lookout.executions.add(execution);
    try {
      return (await execution.run(() => definition.fn(begun.input, context))) ? undefined : snooze(0);
    } finally {
      stopping.removeEventListener("abort", drain);
      this.#lookout.executions.delete(execution);
    }
  }

  #insert(drafts: RunDraft[], tx?: Transaction): Promise<Started[]> {
    return this.host.parts.db.value("pgcast.start_runs($1::json, $2::boolean)", [JSON.stringify(drafts), !tx], { tx });
  }
}
