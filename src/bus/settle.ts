import { type Database, interval } from "../db/database.ts";
import type { Transaction } from "../db/transaction.ts";
import { LONGEST_TIMER } from "../model/duration.ts";
import { storableText } from "../model/options.ts";
import { Merger } from "./merger.ts";

export interface Failure {
  /** Without one, the backoff applies. */
  delayMs?: number;
  reason?: string;
  giveUp?: boolean;
}

/** Ends and extends leases. Receipts are checked already; each call answers how many of them still held a message. */
export class Settler {
  readonly #db: Database;
  readonly #acks: Merger<string[], string[]>;

  constructor(db: Database) {
    this.#db = db;
    this.#acks = new Merger(async (queue, batches) => {
      const missed = await this.#ack(
        queue,
        batches.length === 1 ? (batches[0] as string[]) : [...new Set(batches.flat())],
      );
      if (batches.length === 1) return [missed];
      // A receipt that two callers sent counts for the first of them.
      const used = new Set(missed);
      return batches.map((receipts) => receipts.filter((receipt) => used.size === used.add(receipt).size));
    });
  }

  async ack(queue: string, receipts: string[], tx?: Transaction): Promise<number> {
    return receipts.length - (await (tx ? this.#ack(queue, receipts, tx) : this.ackOrMiss(queue, receipts))).length;
  }

  /** Acks, and returns the receipts that held nothing. Concurrent calls on one queue share a commit. */
  ackOrMiss(queue: string, receipts: string[]): Promise<string[]> {
    return this.#acks.submit(queue, receipts, receipts.length);
  }

  /**
   * Acks as the last statement of `tx`. The ack locks its messages until the commit, so if this process freezes or is
   * cut off just then, the server rolls back after `leaseMs` and frees them.
   */
  async ackBeforeCommit(queue: string, receipts: string[], tx: Transaction, leaseMs: number): Promise<number> {
    const [row] = await this.#db.query<[string]>(
      `select cardinality(pgcast.ack_batch($1, $2::text[], false))::text,
        set_config('idle_in_transaction_session_timeout', $3, true)`,
      [queue, `{${receipts}}`, Math.ceil(Math.min(leaseMs, LONGEST_TIMER))],
      { tx },
    );
    return receipts.length - Number(row?.[0]);
  }

  nack(
    queue: string,
    receipts: string[],
    { delayMs, reason, giveUp = false }: Failure,
    tx?: Transaction,
  ): Promise<number> {
    return this.#db.value(
      "pgcast.nack($1, $2::text[], $3::interval, $4, $5::boolean)",
      [queue, receipts, interval(delayMs), reason && storableText(reason), giveUp],
      { tx },
    );
  }

  snooze(queue: string, receipts: string[], delayMs: number, tx?: Transaction): Promise<number> {
    return this.#db.value("pgcast.snooze($1, $2::text[], $3::interval)", [queue, receipts, interval(delayMs)], { tx });
  }

  extend(queue: string, receipts: string[], leaseMs: number | undefined, tx?: Transaction): Promise<number> {
    return this.#db.value("pgcast.extend($1, $2::text[], $3::interval)", [queue, receipts, interval(leaseMs)], { tx });
  }

  archive(queue: string, receipts: string[], tx?: Transaction): Promise<number> {
    return this.#db.value("pgcast.archive($1, $2::text[])", [queue, receipts], { tx });
  }

  /** Extends without waiting for any lock. A receipt in neither list was locked. */
  renew(queue: string, receipts: string[], leaseMs: number): Promise<{ renewed: string[]; lost: string[] }> {
    return this.#db.value("pgcast.renew($1, $2::text[], $3::interval)", [queue, receipts, interval(leaseMs)]);
  }

  settled(): Promise<void> {
    return this.#acks.settled();
  }

  #ack(queue: string, receipts: string[], tx?: Transaction): Promise<string[]> {
    return this.#db.value("pgcast.ack_batch($1, $2::text[], $3::boolean)", [queue, `{${receipts}}`, !tx], { tx });
  }
}
