import { createHash } from "node:crypto";
import { seededRandom } from "../support/random.js";

/** A seeded source of choices. Each `name` has a sequence of its own, which no other's timing disturbs. */
export function createRandom(seed, name) {
  const next = seededRandom(createHash("sha256").update(`${seed} ${name}`).digest().readUInt32BE());
  const between = (low, high) => low + Math.floor(next() * (high - low + 1));
  return {
    between,
    chance: (probability) => next() < probability,
    pick: (items) => items[between(0, items.length - 1)],
    shuffled: (items) =>
      items
        .map((item) => [next(), item])
        .sort(([a], [b]) => a - b)
        .map(([, item]) => item),
  };
}
