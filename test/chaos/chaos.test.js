import { beforeAll, expect, test } from "vitest";
import { check, tokenOf } from "./check.js";
import { FAULTS, schedule } from "./faults.js";
import { runChaos } from "./harness.js";
import { createRandom } from "./random.js";
import { levelsOf } from "./soak.js";

// The faults that wait out no timeout. `npm run chaos` has them all.
const QUICK = ["kill -9", "cut connections", "lose the answer to a commit", "crash", "hold a transaction open"];

let run;
beforeAll(async () => {
  run = await runChaos({ seed: 1, rounds: 4, only: QUICK, restMs: 500 });
}, 300_000);

test("a short run of faults breaks no promise", () => {
  expect(run.violations).toEqual([]);
  expect(new Set(run.history.faults)).toEqual(new Set(QUICK));
  expect(new Set(run.history.writes.map(({ way }) => way))).toEqual(
    new Set(["library", "http", "sql", "tx", "probe", "held", "poison"]),
  );
});

const committed = ({ writes }) => writes.filter(({ outcome }) => outcome === "committed");
const inLog = ({ log }, { events }) => log.find((event) => tokenOf(event) === events[0].token);
const swapIds = (a, b) => {
  [a.id, b.id] = [b.id, a.id];
};

test.each([
  ["an event that a reader missed", /never got/, ({ readers }) => readers[1].events.splice(3, 1)],
  [
    "an event that a reader got twice",
    /got \d+ twice/,
    ({ readers: [, { events }] }) => events.splice(3, 0, events[3]),
  ],
  [
    "two events out of order",
    /got \d+ after/,
    ({ readers: [, { events }] }) => events.splice(3, 2, events[4], events[3]),
  ],
  [
    "an acknowledged event that is gone",
    /acknowledged, but/,
    (h) => h.log.splice(h.log.indexOf(inLog(h, committed(h)[0])), 1),
  ],
  [
    "an event that was published twice",
    /in the log twice/,
    ({ log }) => log.push({ ...log[0], id: log.at(-1).id + 1 }),
  ],
  ["an event from a rollback", /rolled back/, (h) => Object.assign(committed(h)[0], { outcome: "rolled back" })],
  ["an event without its transaction's row", /disagree/, ({ ledger }) => ledger.pop()],
  ["a later publish with a lower id", /began after/, (h) => swapIds(inLog(h, committed(h)[0]), h.log.at(-1))],
  [
    "changed data",
    /not what was published/,
    ({ readers }) => Object.assign(readers[0].events[0], { json: `${readers[0].events[0].json} ` }),
  ],
  [
    "a message that was never delivered",
    /never delivered/,
    (h) => Object.assign(h, { handled: h.handled.filter(({ token }) => token !== h.handled[0].token) }),
  ],
  [
    "two workers on one message",
    /twice at once/,
    ({ handled }) => handled.push(...Array(2).fill({ ...handled[0], startedAt: 1, heldUntil: 2 })),
  ],
  ["a transactional handler that took effect twice", /effect 2 times/, ({ effects }) => effects.push(effects[0])],
])("the checker catches %s", (_, complaint, plant) => {
  const history = structuredClone(run.history);
  plant(history);
  expect(check(history).map(({ detail }) => detail)).toContainEqual(expect.stringMatching(complaint));
});

test("a seed fixes the order of the faults, and each comes before any repeats", () => {
  const all = Object.values(FAULTS).flatMap(Object.keys);
  const first = (seed) => {
    const names = [];
    for (const round of schedule(createRandom(seed, "schedule"))) {
      if (names.push(...round.map(({ name }) => name)) >= all.length) return names;
    }
  };
  expect(first(7)).toEqual(first(7));
  expect(first(7)).not.toEqual(first(8));
  expect(first(7).toSorted()).toEqual(all.toSorted());
});

test("the soak tells a steady leak from a figure that warms up and then wavers", () => {
  const samples = Array.from({ length: 60 }, (_, n) => ({
    "heap that leaks": 10_000 + 300 * n,
    "heap that settles": 10_000 + 300 * Math.min(n, 15) + 900 * (n % 4),
  }));
  expect(levelsOf(samples).map(({ grows }) => grows)).toEqual([true, false]);
});
