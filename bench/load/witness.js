import { numbersIn } from "./payload.js";
import { Tally } from "./tally.js";

/**
 * Reads the numbers on one client's stream, which catches what counting cannot: a loss hidden by a repeat.
 * Give `onText` to the client; `onEvent` hears of each number as it arrives.
 */
export function createWitness(count, onEvent) {
  const tally = new Tally(count);
  let unfinished = "";
  return {
    onText(text) {
      const all = unfinished + text;
      const end = all.lastIndexOf("\n") + 1;
      unfinished = all.slice(end);
      for (const n of numbersIn(all.slice(0, end))) {
        onEvent?.(n);
        tally.add(n);
      }
    },
    verify: () => tally.verify(),
  };
}
