import fc from "fast-check";
import { expect, test } from "vitest";
import { covers } from "../../src/model/coverage.ts";

/** Every list of 1 to `most` of these words, joined by dots. */
function everyRun(words, most) {
  if (most === 1) return words;
  return [...words, ...everyRun(words, most - 1).flatMap((run) => words.map((word) => `${run}.${word}`))];
}

/** The rules of matching once more, as a regular expression. */
function toRegExp(pattern) {
  const parts = { "*": "\\.[^.]+", "#": "(?:\\.[^.]+)*", $s: "\\.\\$s" };
  const words = pattern.split(".").map((word) => parts[word] ?? `\\.${word}`);
  return new RegExp(`^${/^[*#]/.test(pattern) ? "(?!\\.\\$)" : ""}${words.join("")}$`);
}

/** For each pattern, the topics that it matches as the bits of one number. */
function bruteForce(topics) {
  const known = new Map();
  const bits = (pattern) => {
    const regExp = toRegExp(pattern);
    if (!known.has(pattern)) known.set(pattern, BigInt(`0b${topics.map((t) => +regExp.test(`.${t}`)).join("")}`));
    return known.get(pattern);
  };
  return (outer, inner) => (bits(inner) & ~bits(outer)) === 0n;
}

test("containment agrees with brute force for every pair of patterns of up to three words", () => {
  const patterns = everyRun(["a", "b", "$s", "*", "#"], 3);
  const contains = bruteForce(everyRun(["a", "b", "$s", "other"], 6));
  const wrong = patterns.flatMap((outer) =>
    patterns.filter((inner) => covers(outer, inner) !== contains(outer, inner)).map((inner) => [outer, inner]),
  );
  expect(wrong).toEqual([]);
});

test("containment agrees with brute force for longer patterns", () => {
  const pattern = fc.array(fc.constantFrom("a", "*", "#"), { minLength: 1, maxLength: 5 }).map((w) => w.join("."));
  const contains = bruteForce(everyRun(["a", "other"], 9));
  fc.assert(
    fc.property(pattern, pattern, (outer, inner) => covers(outer, inner) === contains(outer, inner)),
    { seed: 1, numRuns: 2000 },
  );
});
