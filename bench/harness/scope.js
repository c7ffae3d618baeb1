/** Owns servers, processes and sockets, and releases them newest first. */
export class Scope {
  #releases = [];
  #closing;

  defer(release) {
    this.#releases.push(release);
  }

  /** Runs `work` with a scope that closes when the work ends, or sooner if this one closes. */
  async within(work) {
    const inner = new Scope();
    const release = () => inner.close();
    this.defer(release);
    try {
      return await work(inner);
    } finally {
      await release();
      this.#releases = this.#releases.filter((other) => other !== release);
    }
  }

  close() {
    this.#closing ??= this.#releaseAll();
    return this.#closing;
  }

  async #releaseAll() {
    while (this.#releases.length > 0) {
      try {
        await this.#releases.pop()();
      } catch (error) {
        // Throwing would strand what is left, and hide the failure that led here.
        console.error(`Could not clean up: ${error.stack}`);
        process.exitCode = 1;
      }
    }
  }
}
