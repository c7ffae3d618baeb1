import type { Database } from "../../db/database.ts";
import { PgcastError, quote } from "../../model/errors.ts";
import { checkQueueSelectors } from "../../model/queue-name.ts";

/** A queue's name, a prefix (`mail_*`), or a list of them in strict priority. Those of an inner list take turns. */
export type QueueList = string | readonly (string | readonly string[])[];

/** The queues that a worker reads. One that is dropped is left out until it is back, so that the others go on. */
export class Sources {
  /** Every name and prefix. */
  readonly all: string[];
  readonly #db: Database;
  readonly #tiers: string[][];
  #missing: string[] = [];

  constructor(db: Database, queues: QueueList) {
    const list = typeof queues === "string" || !Array.isArray(queues) ? [queues as string] : queues;
    this.#db = db;
    this.all = checkQueueSelectors(list.flat());
    this.#tiers = list.map(checkQueueSelectors);
  }

  get incomplete(): boolean {
    return this.#missing.length > 0;
  }

  /** The selectors for the next claim, in its order. */
  next(): string[] {
    const selectors = this.#tiers.flatMap((tier) => {
      const start = Math.floor(Math.random() * tier.length);
      return [...tier.slice(start), ...tier.slice(0, start)];
    });
    return selectors.filter((selector) => !this.#missing.includes(selector));
  }

  /** Looks up which named queues exist, and returns those that have gone missing since the last look. */
  async check(): Promise<string[]> {
    const known = this.#missing;
    this.#missing = await this.#db.value<string[]>(
      "array(select unnest($1::text[]) except select name from pgcast.queues)",
      [this.all.filter((selector) => !selector.endsWith("*"))],
    );
    return this.#missing.filter((name) => !known.includes(name));
  }
}

export function unknownQueue(name: string): PgcastError {
  return new PgcastError("unknown_queue", `There is no queue ${quote(name)}. Check the name, or create it first.`);
}
