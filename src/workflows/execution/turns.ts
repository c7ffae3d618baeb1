import { setImmediate as nextTurn } from "node:timers/promises";

/** A place in the line. It holds up those behind it until it is taken or dropped. */
export interface Turn {
  readonly number: number;
  readonly width: number;
  readonly stored?: boolean;
  release?: () => void;
}

/**
 * Hands outcomes to a workflow's function one at a time, in the order of their stored numbers. The function reacts to
 * each before it gets the next, so a replay sees the winner of a `Promise.race` that the first run saw.
 */
export class Turns {
  #last: number;
  readonly #line: Turn[] = [];
  #serving = false;

  constructor(last: number) {
    this.#last = last;
  }

  /** Takes the next `width` numbers, for outcomes that are about to be stored. */
  reserve(width = 1): Turn {
    const turn = { number: this.#last + 1, width };
    this.#last += width;
    this.#line.push(turn);
    return turn;
  }

  /** The turn of an outcome that is stored already. */
  stored(number: number): Turn {
    const turn = { number, width: 1, stored: true };
    this.#line.splice(this.#line.findLastIndex((other) => other.number <= number) + 1, 0, turn);
    return turn;
  }

  take(turn: Turn): Promise<void> {
    return new Promise((resolve) => {
      turn.release = resolve;
      void this.#serve();
    });
  }

  /** Gives a reservation up, of which the first `used` numbers were stored. */
  drop(turn: Turn, used: number): void {
    if (this.#last === turn.number + turn.width - 1) this.#last -= turn.width - used;
    this.#line.splice(this.#line.indexOf(turn), 1);
    void this.#serve();
  }

  async #serve(): Promise<void> {
    if (this.#serving) return;
    this.#serving = true;
    // The function may be about to ask for a stored outcome that came earlier. A new one has none before it, and going
    // on at once lets the run's next step join the commit that is being gathered.
    if (this.#line[0]?.stored) await nextTurn();
    while (this.#line[0]?.release) {
      this.#line.shift()?.release?.();
      await nextTurn();
    }
    this.#serving = false;
  }
}
