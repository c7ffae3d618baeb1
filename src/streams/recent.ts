import type { Entry } from "../model/event.ts";
import { MIB } from "../model/limits.ts";

const MAX_BYTES = 8 * MIB;

/** The newest events, kept in memory so that a client who reconnects or lags a little costs no query. */
export class Recent {
  /** Every event after this id, up to the tail's cursor, is here, and no break lies in that range. */
  floor = Number.POSITIVE_INFINITY;
  #entries: Entry[] = [];
  #bytes = 0;

  reset(floor: number): void {
    this.floor = floor;
    this.#entries = [];
    this.#bytes = 0;
  }

  add(entries: Entry[]): void {
    for (const entry of entries) {
      if (entry.id <= this.floor) continue;
      this.#entries.push(entry);
      this.#bytes += entry.size;
    }
    if (this.#bytes <= MAX_BYTES) return;
    // A quarter at a time, as each cut moves all that remains.
    let excess = this.#bytes - MAX_BYTES * 0.75;
    const last = this.#entries.find((entry) => {
      excess -= entry.size;
      return excess <= 0;
    });
    this.raiseFloor((last as Entry).id);
  }

  raiseFloor(floor: number): void {
    if (floor <= this.floor) return;
    this.floor = floor;
    for (const entry of this.#entries.splice(0, this.#indexAfter(floor))) this.#bytes -= entry.size;
  }

  /** The next events after `cursor`, up to about `maxBytes` of them. */
  after(cursor: number, maxBytes: number): Entry[] {
    const start = this.#indexAfter(cursor);
    let end = start;
    for (let bytes = 0; bytes < maxBytes && end < this.#entries.length; end++)
      bytes += (this.#entries[end] as Entry).size;
    return this.#entries.slice(start, end);
  }

  #indexAfter(cursor: number): number {
    let low = 0;
    let high = this.#entries.length;
    while (low < high) {
      const middle = (low + high) >> 1;
      if ((this.#entries[middle] as Entry).id <= cursor) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
