import type { TransactionSql } from "postgres";
import type { Lease } from "../claim.ts";

/** One call of a handler, and the context that it is given. */
export class Call {
  readonly leases: Lease[];
  tx: TransactionSql | undefined;
  /** Why it was aborted. */
  reason: Error | undefined;
  #controller: AbortController | undefined;
  #onAbort: ((reason: Error) => void) | undefined;

  constructor(leases: Lease[]) {
    this.leases = leases;
  }

  /** Made on first use: a signal costs more than all else that a fast handler needs. */
  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.reason) this.#controller.abort(this.reason);
    return this.#controller.signal;
  }

  /**
   * Gives the handler its transaction, which throws once the call is aborted. After the rollback, postgres.js 3 would run
   * the queries of a handler that carries on outside any transaction, or inside another's.
   */
  enter(tx: TransactionSql): void {
    const live = (): TransactionSql => {
      if (this.reason) throw this.reason;
      return tx;
    };
    this.tx = new Proxy(tx, {
      apply: (_, self, values) => Reflect.apply(live(), self, values),
      get: (_, name) => Reflect.get(live(), name),
    });
  }

  abort(reason: Error): void {
    if (this.reason) return;
    this.reason = reason;
    this.#onAbort?.(reason);
    this.#controller?.abort(reason);
  }

  /** Runs `work`, but rejects as soon as the call is aborted, so that a handler that ignores its signal holds nothing up. */
  race<T>(work: () => T | Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      if (this.reason) throw this.reason;
      const outer = this.#onAbort;
      this.#onAbort = (reason) => {
        reject(reason);
        outer?.(reason);
      };
      Promise.resolve(work()).then(resolve, reject);
    });
  }
}
