import { invalidOption } from "./options.ts";

/** A message that a reader holds under a lease. */
export interface Message<Data = unknown, Topic extends string | null = string | null> {
  /** The same on every delivery. */
  readonly id: number;
  /** Its queue's name. */
  readonly queue: string;
  /** Proof of this lease, for `ack`, `nack`, `extend` and `archive`. Void once another reader takes the message. */
  readonly receipt: string;
  /** The topic that it was routed from, or null if it was sent straight to the queue. */
  readonly topic: Topic;
  /** What was sent, parsed. */
  readonly data: Data;
  /** The strings that travel with the data. */
  readonly headers: Record<string, string>;
  /** 1 on the first delivery. */
  readonly attempt: number;
  /** When it was sent or routed. */
  readonly sentAt: Date;
  /** When the lease ends unless it is extended. */
  readonly leaseEndsAt: Date;
  /** `data` as the JSON text that was sent, for numbers that a double cannot hold. */
  readonly json: string;
}

/** One message or receipt, or a list of them. */
export type Receipts = string | { readonly receipt: string } | readonly (string | { readonly receipt: string })[];

/** The distinct receipts in `value`, each checked. */
export function checkReceipts(value: Receipts): string[] {
  const list: readonly unknown[] = Array.isArray(value) ? value : [value];
  const receipts = list.map((item) => {
    const receipt = typeof item === "object" && item !== null && "receipt" in item ? item.receipt : item;
    if (typeof receipt === "string" && /^[1-9]\d{0,17}-[1-9]\d{0,17}$/.test(receipt)) return receipt;
    throw invalidOption("A receipt", receipt, "the receipt of a message that read gave, or that message");
  });
  return [...new Set(receipts)];
}
