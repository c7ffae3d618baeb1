import { isWildcard, matches } from "./pattern.ts";

/** No pair of patterns that a person writes comes near this; past it the answer is "no". */
const MAX_STATES = 4096;

/**
 * Whether every topic that `inner` matches is also matched by `outer`. Both are checked patterns.
 *
 * The hardest topics for `outer` are those that fill `inner`'s wildcards with a word that `outer` never names. This walks
 * all of them at once, keeping for each the set of places (as bits) that `outer` could have reached.
 */
export function covers(outer: string, inner: string): boolean {
  if (outer === inner) return true;
  const words = inner.split(".");
  if (!words.some(isWildcard)) return matches(outer, inner);
  const wanted = outer.split(".");
  if (inner.startsWith("$") && isWildcard(wanted[0])) return false;

  const skipHashes = (places: bigint): bigint =>
    wanted.reduce((all, word, at) => (word === "#" && has(all, at) ? all | bit(at + 1) : all), places);
  const step = (places: bigint, word: string): bigint =>
    skipHashes(
      wanted.reduce((next, expected, at) => {
        if (!has(places, at)) return next;
        if (expected === "#") return next | bit(at);
        return expected === "*" || expected === word ? next | bit(at + 1) : next;
      }, 0n),
    );

  // The topic with no words yet is kept apart: it is no topic, and a system word cannot be its first after a wildcard.
  let empty: bigint | undefined = skipHashes(1n);
  let states = new Set<bigint>();
  for (const [index, word] of words.entries()) {
    const canStart = empty !== undefined && !(index > 0 && word.startsWith("$"));
    const sources = canStart ? [...states, empty as bigint] : [...states];
    if (word === "#") {
      for (const places of sources) states.add(step(places, word));
      for (const places of states) states.add(step(places, word));
    } else {
      states = new Set(sources.map((places) => step(places, word)));
      empty = undefined;
    }
    // With no place left, some topic has lost `outer` for good.
    if (states.has(0n) || states.size > MAX_STATES) return false;
  }
  return [...states].every((places) => has(places, wanted.length));
}

function bit(at: number): bigint {
  return 1n << BigInt(at);
}

function has(places: bigint, at: number): boolean {
  return (places & bit(at)) !== 0n;
}
