import { type Database, interval } from "../db/database.ts";
import type { Transaction } from "../db/transaction.ts";
import { withJson } from "../model/event.ts";
import type { Message } from "../model/message.ts";

/** A message with what a worker needs to look after its lease. */
export interface Claimed {
  message: Message;
  /** The length of the lease in milliseconds, which unlike its end does not depend on whose clock is read. */
  leaseMs: number;
  /** On its last attempt after a reader died with it. */
  suspect: boolean;
  /** Its end may let another message run: it is in a group, or under a concurrency limit. */
  blocking: boolean;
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

type ClaimedRow = [string, string, string | null, string, string, string, string, string, string, string, string];

const COLUMNS = `queue, receipt, topic, data::text, headers::text, attempt::text, suspect::text, blocking::text,
  date_part('epoch', sent_at)::text, date_part('epoch', lease_ends_at)::text, (select date_part('epoch', statement_timestamp())::text)`;

/** Leases the next messages, in the order that they should run. */
export async function claim(db: Database, request: ClaimRequest): Promise<Claimed[]> {
  const { selectors, limit, leaseMs, where, resting = [], tx } = request;
  const rows = await db.query<ClaimedRow>(
    `select ${COLUMNS} from pgcast.claim_from($1::text[], $2::integer, $3::interval, $4::jsonb, $5::boolean, $6::text[])`,
    [selectors, limit, interval(leaseMs), where, !tx, resting],
    { tx },
  );
  return rows.map(toClaimed);
}

/** Leases and acknowledges in one statement. */
export async function pop(db: Database, { selectors, limit, where, tx }: ClaimRequest): Promise<Claimed[]> {
  const rows = await db.query<ClaimedRow>(
    `select ${COLUMNS} from pgcast.pop_from($1, $2::integer, $3::jsonb, $4::boolean)`,
    [selectors[0], limit, where, !tx],
    { tx },
  );
  return rows.map(toClaimed);
}

/** How long a reader that found nothing may sleep before a delayed message comes due, up to `longest` milliseconds. */
export async function untilDue(db: Database, request: ClaimRequest, longest: number): Promise<number> {
  const { selectors, resting = [], tx } = request;
  const due = await db.value<number | null>("pgcast.next_due($1::text[], $2::text[])", [selectors, resting], { tx });
  // What is due already and was not claimed is locked by another reader, so looking again at once would spin.
  return due === null ? longest : Math.min(longest, due > 0 ? Math.ceil(due) : 25);
}

function toClaimed(row: ClaimedRow): Claimed {
  const [queue, receipt, topic, data, headers, attempt, suspect, blocking, sentAt, endsAt, now] = row;
  const message = {
    id: Number.parseInt(receipt, 10),
    queue,
    receipt,
    topic,
    data: JSON.parse(data),
    headers: headers === "{}" ? {} : JSON.parse(headers),
    attempt: Number(attempt),
    sentAt: new Date(Number(sentAt) * 1000),
    leaseEndsAt: new Date(Number(endsAt) * 1000),
  };
  return {
    message: withJson(message, data),
    leaseMs: (Number(endsAt) - Number(now)) * 1000,
    suspect: suspect === "true",
    blocking: blocking === "true",
  };
}
