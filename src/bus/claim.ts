import { type Database, interval } from "../db/database.ts";
import type { Transaction } from "../db/transaction.ts";
import { withJson } from "../model/event.ts";
import type { Message } from "../model/message.ts";

/** A reader's hold on one message. */
export interface Lease {
  message: Message;
  /** The length of the lease in milliseconds, which unlike its end does not depend on whose clock is read. */
  leaseMs: number;
  /** On its last attempt after a reader died with it. */
  suspect: boolean;
  /** Its end may let another message run: it is in a group, or under a concurrency limit. */
  blocking: boolean;
  /** When the claim or renewal was sent, by `performance.now()`. The database started its count later, never sooner. */
  takenAt: number;
  lost: boolean;
}

export interface ClaimRequest {
  /** Queue names and prefixes, in order of priority. */
  selectors: readonly string[];
  limit: number;
  leaseMs?: number;
  /** JSON text that the data must contain. */
  where?: string;
  /** Queues to leave out. */
  resting?: readonly string[];
  tx?: Transaction;
}

type Usual = string | null;
type ClaimedRow = [string, string | null, string, string, Usual, Usual, Usual, Usual, Usual];

/** What is usual, or as in the row before, travels as null, which costs next to nothing on either side. */
const COLUMNS = `receipt, topic, data::text, date_part('epoch', sent_at)::text,
  nullif(headers::text, '{}'), nullif(attempt, 1)::text, nullif(suspect, false)::text, nullif(blocking, false)::text,
  case when not ditto then concat_ws(' ', queue, date_part('epoch', lease_ends_at), date_part('epoch', statement_timestamp())) end`;

/** Leases the next messages, in the order that they should run. */
export async function claim(db: Database, request: ClaimRequest): Promise<Lease[]> {
  const { selectors, limit, leaseMs, where, resting = [], tx } = request;
  const takenAt = performance.now();
  const rows = await db.query<ClaimedRow>(
    `select ${COLUMNS} from pgcast.claim_from($1::text[], $2::integer, $3::interval, $4::jsonb, $5::boolean, $6::text[])`,
    [selectors, limit, interval(leaseMs), where, !tx, resting],
    { tx },
  );
  return toLeases(rows, takenAt);
}

/** Leases and acknowledges in one statement. */
export async function pop(db: Database, { selectors, limit, where, tx }: ClaimRequest): Promise<Lease[]> {
  const takenAt = performance.now();
  const rows = await db.query<ClaimedRow>(
    `select ${COLUMNS} from pgcast.pop_from($1, $2::integer, $3::jsonb, $4::boolean)`,
    [selectors[0], limit, where, !tx],
    { tx },
  );
  return toLeases(rows, takenAt);
}

/** How long a reader that found nothing may sleep before a delayed message comes due, up to `longest` milliseconds. */
export async function untilDue(db: Database, request: ClaimRequest, longest: number): Promise<number> {
  const { selectors, resting = [], tx } = request;
  const due = await db.value<number | null>("pgcast.next_due($1::text[], $2::text[])", [selectors, resting], { tx });
  // What is due already and was not claimed is locked by another reader, so looking again at once would spin.
  return due === null ? longest : Math.min(longest, due > 0 ? Math.ceil(due) : 25);
}

function toLeases(rows: ClaimedRow[], takenAt: number): Lease[] {
  let queue = "";
  let endsAt = 0;
  let leaseMs = 0;
  return rows.map((row) => {
    const [receipt, topic, data, sentAt, headers, attempt, suspect, blocking, terms] = row;
    if (terms !== null) {
      const [name, end, now] = terms.split(" ");
      queue = name as string;
      endsAt = Number(end) * 1000;
      leaseMs = Math.round(endsAt - Number(now) * 1000);
    }
    const message = {
      id: Number.parseInt(receipt, 10),
      queue,
      receipt,
      topic,
      data: JSON.parse(data),
      headers: headers === null ? {} : JSON.parse(headers),
      attempt: attempt === null ? 1 : Number(attempt),
      sentAt: new Date(Number(sentAt) * 1000),
      leaseEndsAt: new Date(endsAt),
    };
    return {
      message: withJson(message, data),
      leaseMs,
      suspect: suspect !== null,
      blocking: blocking !== null,
      takenAt,
      lost: false,
    };
  });
}
