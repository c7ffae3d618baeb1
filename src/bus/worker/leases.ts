import { hasCode } from "../../model/errors.ts";
import type { Message } from "../../model/message.ts";
import type { Reporter } from "../../model/reporter.ts";
import type { Lease } from "../claim.ts";
import type { Settler } from "../settle.ts";

export function hasLapsed(lease: Lease): boolean {
  return lease.lost || performance.now() >= lease.takenAt + lease.leaseMs;
}

/** Renews, in one statement a queue, the leases that have used a third of their time. Marks those that are gone. */
export async function renew(settler: Settler, reporter: Reporter, leases: Lease[]): Promise<void> {
  const now = performance.now();
  const due = leases.filter((lease) => !lease.lost && now > lease.takenAt + lease.leaseMs / 3);
  for (const [queue, group] of byQueue(due)) {
    try {
      const sentAt = performance.now();
      const leaseMs = Math.round(Math.max(...group.map((lease) => lease.leaseMs)));
      const result = await settler.renew(queue, receiptsOf(group), leaseMs);
      const renewed = new Set(result.renewed);
      const lost = new Set(result.lost);
      for (const lease of group) {
        if (renewed.has(lease.message.receipt)) lease.takenAt = sentAt;
        lease.lost = lost.has(lease.message.receipt);
      }
    } catch (error) {
      for (const lease of group) lease.lost = hasCode(error, "unknown_queue");
      reporter.error(error, { doing: "renewing", queue });
    }
  }
}

export function receiptsOf(leases: { message: Message }[]): string[] {
  return leases.map((lease) => lease.message.receipt);
}

export function byQueue(leases: Lease[]): Map<string, Lease[]> {
  const groups = new Map<string, Lease[]>();
  for (const lease of leases) {
    const group = groups.get(lease.message.queue);
    if (group) group.push(lease);
    else groups.set(lease.message.queue, [lease]);
  }
  return groups;
}
