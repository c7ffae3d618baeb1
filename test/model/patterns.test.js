import fc from "fast-check";
import { expect, test } from "vitest";
import { checkPattern, matches } from "../../src/model/pattern.ts";
import { checkTopic, checkUserTopic } from "../../src/model/topic.ts";
import { PatternIndex } from "../../src/streams/pattern-index.ts";

const SEEDED = { seed: 20261221, numRuns: 1500 };
const dotted = (...words) =>
  fc.array(fc.constantFrom(...words), { minLength: 1, maxLength: 5 }).map((list) => list.join("."));
const anyTopic = dotted("a", "b", "é", "$s", "constructor");
const anyPattern = dotted("a", "b", "é", "$s", "constructor", "*", "#", "#");

/** The definition, written for clarity alone. */
function referenceMatch(pattern, topic) {
  const fits = ([wanted, ...rest], words) => {
    if (wanted === undefined) return words.length === 0;
    if (wanted === "#") return [...words, ""].some((_, taken) => fits(rest, words.slice(taken)));
    return words.length > 0 && (wanted === "*" || wanted === words[0]) && fits(rest, words.slice(1));
  };
  return !(topic.startsWith("$") && /^[*#]/.test(pattern)) && fits(pattern.split("."), topic.split("."));
}

const found = (index, topic) => index.match(topic).flatMap((values) => [...values]);

test("a pattern matches the topics that the definition says", () => {
  fc.assert(
    fc.property(anyPattern, anyTopic, (pattern, topic) => matches(pattern, topic) === referenceMatch(pattern, topic)),
    SEEDED,
  );
});

test("the pattern index agrees with the definition as patterns come and go", () => {
  const changes = fc.array(fc.record({ pattern: anyPattern, stays: fc.boolean() }), { maxLength: 30, size: "max" });
  fc.assert(
    fc.property(changes, anyTopic, (entries, topic) => {
      const index = new PatternIndex();
      for (const [place, { pattern }] of entries.entries()) index.add(pattern, place);
      for (const [place, { pattern, stays }] of entries.entries()) if (!stays) index.delete(pattern, place);
      const expected = entries.flatMap(({ pattern, stays }, place) =>
        stays && referenceMatch(pattern, topic) ? [place] : [],
      );
      expect(found(index, topic).sort((a, b) => a - b)).toEqual(expected);
    }),
    SEEDED,
  );
});

// A backtracking matcher would try more than 10^30 ways here, and never come back.
test.each(["#.", "#.a.", "#.*."])("a long run of %j is matched without backtracking", (piece) => {
  const pattern = checkPattern(`${piece.repeat(60)}z`);
  const index = new PatternIndex();
  index.add(pattern, "hit");
  const stem = "a.".repeat(120);
  expect([matches(pattern, `${stem}y`), matches(pattern, `${stem}z`)]).toEqual([false, true]);
  expect([found(index, `${stem}y`), found(index, `${stem}z`)]).toEqual([[], ["hit"]]);
});

test.each([
  ["orders.>", '"orders.#"'],
  ["orders/*", '"orders.*"'],
  ["ord*", '"ord.*"'],
  ["orders.", '"orders.**" in a URL'],
  ["c  .news", "%2B"],
  ["a..b", "empty word"],
])("the pattern %j is refused with the right spelling", (pattern, fix) => {
  expect(() => checkPattern(pattern)).toThrow(expect.objectContaining({ code: "invalid_pattern" }));
  expect(() => checkPattern(pattern)).toThrow(fix);
});

test("a topic may be any script and up to 255 bytes", () => {
  for (const topic of ["user:42.inbox", "chat.café", "c++.news", "注文.作成", "é".repeat(127)]) {
    expect(checkUserTopic(topic)).toBe(topic);
  }
  for (const topic of ["é".repeat(128), "", "a.*", "a,b", "a\nb", "a\u00a0b", "\ud800", 7]) {
    expect(() => checkTopic(topic)).toThrow(expect.objectContaining({ code: "invalid_topic" }));
  }
  for (const topic of ["$presence.x", "pgcast:open"]) expect(() => checkUserTopic(topic)).toThrow("reserved");
});
