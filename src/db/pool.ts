import type { Sql } from "postgres";

/** The longest that the driver waits between two attempts to connect. */
export const MAX_BACKOFF_S = 0.2;

const MIN_POOL_AGE_MS = 2000;
/** How long a replaced pool may finish its statements. The server may be merely overloaded, and then none should fail. */
const GRACE_MS = 10_000;
/** A transaction may be healthy and merely long, so a replaced pool waits this many graces for it. */
const TRANSACTION_GRACES = 3;
const END_TIMEOUT_S = 2;

/**
 * pgcast's own connections. When one has gone silent or leads to a server that takes no writes, the rest are suspect
 * too, and finding that out one at a time would cost a failed call each. So all are replaced at once.
 */
export class Pool {
  sql: Sql;
  readonly #create: () => Sql;
  readonly #replaced = new Map<Sql, NodeJS.Timeout>();
  readonly #transactions = new WeakMap<Sql, number>();
  #replacedAt = Number.NEGATIVE_INFINITY;
  #ended = false;

  constructor(create: () => Sql) {
    this.#create = create;
    this.sql = create();
  }

  /** Sends all later work to new connections, unless that has happened since `suspect` was the pool. */
  replace(suspect: Sql): void {
    if (this.#ended || suspect !== this.sql || performance.now() < this.#replacedAt + MIN_POOL_AGE_MS) return;
    this.#replacedAt = performance.now();
    this.sql = this.#create();
    void suspect.close();
    let graces = 0;
    const endIfDone = (): void => {
      if (!this.#transactions.get(suspect) || ++graces === TRANSACTION_GRACES) void this.#destroy(suspect);
    };
    this.#replaced.set(suspect, setInterval(endIfDone, GRACE_MS));
  }

  /** Notes that a transaction on `sql` has begun or ended. */
  countTransaction(sql: Sql, change: 1 | -1): void {
    this.#transactions.set(sql, (this.#transactions.get(sql) ?? 0) + change);
  }

  async end(): Promise<void> {
    this.#ended = true;
    const replaced = [...this.#replaced.keys()].map((sql) => this.#destroy(sql));
    await Promise.all([this.sql.end({ timeout: END_TIMEOUT_S }), ...replaced]);
  }

  #destroy(sql: Sql): Promise<void> {
    clearInterval(this.#replaced.get(sql));
    this.#replaced.delete(sql);
    return sql.end({ timeout: 0 });
  }
}
