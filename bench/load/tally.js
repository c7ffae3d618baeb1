/** Checks that the payloads numbered 0 to `count - 1` each arrive exactly once. */
export class Tally {
  #seen;
  #finish;
  arrivals = 0;
  /** Resolves on the `count`th arrival. */
  full = new Promise((resolve) => {
    this.#finish = resolve;
  });

  constructor(count) {
    this.#seen = new Uint8Array(count);
  }

  add(n) {
    this.#seen[n] = 1;
    if (++this.arrivals === this.#seen.length) this.#finish();
  }

  verify() {
    const count = this.#seen.length;
    const missing = count - this.#seen.reduce((sum, seen) => sum + seen, 0);
    if (missing > 0) throw new Error(`${missing} of ${count} messages never arrived.`);
    if (this.arrivals > count) throw new Error(`${this.arrivals} messages arrived, but only ${count} were sent.`);
  }
}
