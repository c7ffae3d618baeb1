import { type Entry, stringifyEntry } from "../model/event.ts";

export const FORMATS = ["json", "raw", "named"] as const;

/** How an event is written: whole as JSON, its data alone, or its data under its topic as the event name. */
export type Format = (typeof FORMATS)[number];

export type Control = "open" | "live" | "gap" | "ping" | "close";

export function controlFrame(name: Control, data: object, id?: number, retry?: number): string {
  const retryLine = retry === undefined ? "" : `retry: ${Math.round(retry)}\n`;
  return `${retryLine}event: pgcast:${name}\n${id === undefined ? "" : `id: ${id}\n`}data: ${JSON.stringify(data)}\n\n`;
}

function eventFrame(entry: Entry, format: Format, resumable: boolean): string {
  const id = resumable ? `id: ${entry.id}\n` : "";
  if (format === "json") return `${id}data: ${stringifyEntry(entry)}\n\n`;
  // Each line of a string gets a field of its own, so that no text can start a field or end the frame.
  const text: string = entry.data.startsWith('"')
    ? JSON.parse(entry.data).replace(/\r\n?|\n/g, "\ndata: ")
    : entry.data;
  return `${format === "named" ? `event: ${entry.topic}\n` : ""}${id}data: ${text}\n\n`;
}

/** Encodes each event once for all connections, and gives those that get the same batch the same bytes. */
export class FrameCache {
  readonly #format: Format;
  readonly #frames = new WeakMap<Entry, Buffer>();
  #batch: Entry[] = [];
  #bytes: Buffer = Buffer.alloc(0);

  constructor(format: Format) {
    this.#format = format;
  }

  encode(entries: Entry[], resumable: boolean): Buffer {
    if (!resumable) return Buffer.from(entries.map((entry) => eventFrame(entry, this.#format, false)).join(""));
    if (entries.length === this.#batch.length && entries.every((entry, index) => entry === this.#batch[index]))
      return this.#bytes;
    const frames = entries.map((entry) => this.#frame(entry));
    this.#batch = entries;
    this.#bytes = frames.length === 1 ? (frames[0] as Buffer) : Buffer.concat(frames);
    return this.#bytes;
  }

  #frame(entry: Entry): Buffer {
    let frame = this.#frames.get(entry);
    if (!frame) {
      frame = Buffer.from(eventFrame(entry, this.#format, true));
      this.#frames.set(entry, frame);
    }
    return frame;
  }
}
