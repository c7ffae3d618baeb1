import { PgcastError } from "../model/errors.ts";
import type { ClientEvent } from "./event.ts";

/** Word that events may be missing. The subscription goes on with what there is. */
export interface Gap {
  /** `trimmed`: retention removed them. `unknown_cursor`: this log never had the cursor, as after a restore. */
  reason: "trimmed" | "unknown_cursor";
}

/** Takes a subscription's events to the application, in order. */
export interface Sink {
  /** Hands over `event`, if there is one, and calls `advance` as it does. */
  put(event: ClientEvent | undefined, advance: () => void): void;
  gap(gap: Gap): void;
  end(error?: PgcastError): void;
  /** Set while the sink wants no more; resolves when it does. */
  full?: Promise<void> | undefined;
}

/** Who hears of gaps and errors. */
export interface Listeners {
  onGap: ((gap: Gap) => void) | undefined;
  onError: (error: unknown) => void;
}

interface Entry {
  event?: ClientEvent | undefined;
  advance?: () => void;
  gap?: Gap;
}

/** What an iterator holds before it stops reading: this many events, or this many characters of data. */
const MOST_EVENTS = 1000;
const MOST_CHARACTERS = 4_000_000;

/** Runs the application's code so that neither a throw nor a rejection reaches the caller. */
export function guarded(run: () => unknown, onError?: (error: unknown) => void): void {
  const report = (error: unknown) => (onError ? guarded(() => onError(error)) : console.error(error));
  try {
    const result = run();
    if (result instanceof Promise) result.catch(report);
  } catch (error) {
    report(error);
  }
}

/** Calls `onEvent` as each event arrives. */
export function callbackSink(onEvent: (event: ClientEvent) => unknown, { onGap, onError }: Listeners): Sink {
  return {
    put(event, advance) {
      guarded(advance, onError);
      if (event) guarded(() => onEvent(event), onError);
    },
    gap: (gap) => guarded(() => (onGap ?? throwGap)(gap), onError),
    end: (error) => error && guarded(() => onError(error)),
  };
}

/** Holds events until a `for await` loop takes them. */
export class IteratorSink implements Sink {
  full: Promise<void> | undefined;
  readonly #listeners: Listeners;
  #waiting: Entry[] = [];
  #characters = 0;
  #ended = false;
  #error: PgcastError | undefined;
  #makeRoom: (() => void) | undefined;
  #wake: (() => void) | undefined;

  constructor(listeners: Listeners) {
    this.#listeners = listeners;
  }

  put(event: ClientEvent | undefined, advance: () => void): void {
    const last = this.#waiting.at(-1);
    // Of moves of the cursor with no event between them only the newest matters, so others' traffic takes no room.
    if (last && !last.event && !last.gap) this.#waiting.pop();
    this.#characters += event?.json.length ?? 0;
    this.#add({ event, advance });
  }

  gap(gap: Gap): void {
    this.#add({ gap });
  }

  end(error?: PgcastError): void {
    // What came before a refusal is still the loop's; after `close` it wants nothing.
    if (!error) this.#waiting = [];
    this.#ended = true;
    this.#error = error;
    this.#wake?.();
    this.#makeRoom?.();
  }

  async *events(close: () => void): AsyncGenerator<ClientEvent, void> {
    const { onGap, onError } = this.#listeners;
    try {
      while (this.#waiting.length > 0 || !this.#ended) {
        const next = this.#waiting.shift();
        if (!next) {
          this.#makeRoom?.();
          this.full = undefined;
          await new Promise<void>((resolve) => {
            this.#wake = resolve;
          });
          continue;
        }
        if (next.gap) await (onGap ?? throwGap)(next.gap);
        if (next.advance) guarded(next.advance, onError);
        this.#characters -= next.event?.json.length ?? 0;
        if (next.event) yield next.event;
      }
      if (this.#error) throw this.#error;
    } finally {
      close();
    }
  }

  #add(entry: Entry): void {
    if (this.#waiting.push(entry) >= MOST_EVENTS || this.#characters >= MOST_CHARACTERS) {
      this.full ??= new Promise((resolve) => {
        this.#makeRoom = resolve;
      });
    }
    this.#wake?.();
  }
}

function throwGap({ reason }: Gap): never {
  throw new PgcastError("gap", `Events may be missing (${reason}). Pass onGap to reload your state and go on.`);
}
