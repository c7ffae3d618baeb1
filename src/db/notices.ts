import { EventEmitter } from "node:events";
import type { Entry } from "../model/event.ts";

interface Kinds {
  /** The log changed. With an id, it grew to that id. */
  log: [id?: number];
  /** This process has committed these events to the log, which until then ended at `after`. */
  sequenced: [after: number, entries: Entry[]];
  /** A transaction published while the sequencer slept. */
  bell: [];
  /** A queue may have work. With no name, any may. */
  queue: [name?: string];
}

/** Hints from this process and from others that something changed. Any may be lost, so each loop also polls. */
export class Notices extends EventEmitter<Kinds> {
  /** Whether other processes' hints are arriving. */
  listening = false;
  readonly #fixedPoll: number | undefined;

  constructor(pollInterval?: number) {
    super();
    this.#fixedPoll = pollInterval;
    this.setMaxListeners(0);
  }

  /** How long a loop may sleep without a hint, in milliseconds. */
  get pollInterval(): number {
    return this.#fixedPoll ?? (this.listening ? 1000 : 250);
  }

  /** Passes on a payload written by `pgcast.announce`. */
  receive(payload: string): void {
    const [kind, detail] = payload.split(" ");
    if (kind === "log") this.emit("log", detail === undefined ? undefined : Number(detail));
    else if (kind === "queue") this.emit("queue", detail);
    else if (kind === "bell") this.emit("bell");
  }

  /** Makes every loop look, as hints may have been missed. */
  wakeAll(): void {
    this.emit("bell");
    this.emit("log");
    this.emit("queue");
  }
}
