import { PgcastError, quote } from "./errors.ts";
import { faultInWords } from "./topic.ts";

/** Whether a word of a checked pattern is `*` or `#`. */
export function isWildcard(word: string | undefined): boolean {
  return word === "*" || word === "#";
}

/** Checks a pattern and returns its one spelling, with `**` as `#`. */
export function checkPattern(pattern: unknown): string {
  if (typeof pattern !== "string") throw invalid(pattern, 'Pass a string, like "orders.#".');
  const words = pattern.split(".").map((word) => (word === "**" ? "#" : word));
  const fault = foreignHabit(pattern, words) ?? faultInWords(words.map((w) => (isWildcard(w) ? "x" : w)).join("."));
  if (fault) throw invalid(pattern, fault);
  return words.join(".");
}

/** Checks one pattern or a list of them, and drops repeats. */
export function checkPatterns(patterns: string | readonly string[]): string[] {
  const list: readonly unknown[] = Array.isArray(patterns) ? patterns : [patterns];
  if (list.length === 0) throw invalid("", 'Give at least one, like "orders.#".');
  return [...new Set(list.map(checkPattern))];
}

/** Whether a checked pattern matches a topic, in time proportional to the product of their word counts. */
export function matches(pattern: string, topic: string): boolean {
  const wanted = pattern.split(".");
  if (topic.startsWith("$") && isWildcard(wanted[0])) return false;
  const words = topic.split(".");
  // Only the latest `#` ever needs to take more words: what came before it has matched already.
  let hash = -1;
  let taken = 0;
  let at = 0;
  for (let index = 0; index < words.length; ) {
    if (wanted[at] === "#") {
      hash = at++;
      taken = index;
    } else if (wanted[at] === "*" || wanted[at] === words[index]) {
      at++;
      index++;
    } else if (hash >= 0) {
      at = hash + 1;
      index = ++taken;
    } else {
      return false;
    }
  }
  return wanted.slice(at).every((word) => word === "#");
}

/** Recognises the spellings of NATS, MQTT and shell globs, and a `#` that a URL swallowed. */
function foreignHabit(pattern: string, words: string[]): string | undefined {
  if (pattern.length > 255) return undefined;
  const last = words.at(-1);
  if (last === ">" || last === "") {
    const stem = pattern.slice(0, pattern.length - last.length);
    const under = stem ? ` under ${quote(stem.slice(0, -1))}` : "";
    const cut = last === "" ? 'In a URL "#" starts the fragment, which cuts the pattern short. ' : "";
    return `${cut}Use ${quote(`${stem}#`)} for everything${under} (${quote(`${stem}**`)} in a URL).`;
  }
  if (!words.some((word) => !isWildcard(word) && /[*#]/.test(word))) return undefined;
  if (pattern.includes("/")) return `Words are joined by dots: use ${quote(pattern.replaceAll("/", "."))}.`;
  const whole = words.map((word) =>
    isWildcard(word)
      ? word
      : word
          .split(/([*#])[*#]*/)
          .filter(Boolean)
          .join("."),
  );
  return `A wildcard stands for whole words ("*" one, "#" any number), as in ${quote(whole.join("."))}.`;
}

function invalid(pattern: unknown, fix: string): PgcastError {
  return new PgcastError("invalid_pattern", `${quote(pattern)} is not a pattern. ${fix}`);
}
