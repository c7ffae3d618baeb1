import { PgcastError, quote } from "./errors.ts";

const QUEUE_NAME = /^[A-Za-z0-9_.:-]{1,128}$/;

export function checkQueueName(name: unknown): string {
  if (typeof name === "string" && QUEUE_NAME.test(name)) return name;
  throw new PgcastError(
    "invalid_name",
    `${quote(name)} is not a queue name. Use 1 to 128 letters, digits and "_", "-", "." or ":".`,
  );
}

/** Checks a queue name, or a prefix that ends in `*` and stands for every queue whose name starts so. */
export function checkQueueSelector(selector: unknown): string {
  if (typeof selector !== "string" || !selector.endsWith("*")) return checkQueueName(selector);
  if (selector === "*" || QUEUE_NAME.test(selector.slice(0, -1))) return selector;
  throw new PgcastError(
    "invalid_name",
    `${quote(selector)} is not a queue prefix. End it with one "*", like "mail_*".`,
  );
}

/** Checks one selector or a list of them, keeping their order. */
export function checkQueueSelectors(selectors: string | readonly string[]): string[] {
  const list: readonly unknown[] = Array.isArray(selectors) ? selectors : [selectors];
  if (list.length === 0) throw new PgcastError("invalid_name", "The list of queues is empty. Name at least one.");
  return [...new Set(list.map(checkQueueSelector))];
}

/** Whether a selector stands for a queue, or for all of a narrower prefix. No prefix takes in the system's queues. */
export function selects(selector: string, name: string): boolean {
  if (!selector.endsWith("*")) return name === selector;
  return name.startsWith(selector.slice(0, -1)) && !name.startsWith("pgcast:");
}
