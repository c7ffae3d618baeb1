import { PgcastError, quote } from "./errors.ts";

/** The longest topic or pattern, in UTF-8 bytes. */
export const MAX_TOPIC_BYTES = 255;

const NOT_IN_A_WORD = /[*#,\s\p{Cc}\p{Cs}]/u;

/** Says what keeps `text` from being dot-separated literal words, or nothing if it is. */
export function faultInWords(text: string): string | undefined {
  if (text.length * 3 > MAX_TOPIC_BYTES && new TextEncoder().encode(text).length > MAX_TOPIC_BYTES) {
    return `It is longer than ${MAX_TOPIC_BYTES} bytes; move the detail into the data.`;
  }
  if (text === "" || text.startsWith(".") || text.endsWith(".") || text.includes("..")) {
    return 'It has an empty word; write words joined by single dots, like "orders.created".';
  }
  const found = NOT_IN_A_WORD.exec(text)?.[0];
  if (found === undefined) return undefined;
  if (found === " ") return 'A word cannot hold a space. In a URL "+" means a space, so write a plus sign as %2B.';
  if (found === "*" || found === "#") return "Wildcards belong in patterns; a topic names every word.";
  return `A word cannot hold ${quote(found)}: leave out commas, white space and control characters.`;
}

/** Checks that `topic` is a topic, the system's or a user's. */
export function checkTopic(topic: unknown): string {
  const fault = typeof topic === "string" ? faultInWords(topic) : 'Pass a string, like "orders.created".';
  if (fault) throw new PgcastError("invalid_topic", `${quote(topic)} is not a topic. ${fault}`);
  return topic as string;
}

/** Checks that users may publish to `topic`. */
export function checkUserTopic(value: unknown): string {
  const topic = checkTopic(value);
  if (topic.startsWith("$") || topic.startsWith("pgcast:")) {
    throw new PgcastError(
      "invalid_topic",
      `${quote(topic)} is reserved. Topics that start with "$" or "pgcast:" are the system's; choose another first word.`,
    );
  }
  return topic;
}
