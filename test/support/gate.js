import { expect } from "vitest";

/** A promise that the test resolves with `open`. `pass` returns it too, and counts its callers in `reached`. */
export function gate() {
  let open;
  const self = new Promise((resolve) => {
    open = resolve;
  });
  return Object.assign(self, {
    open,
    reached: 0,
    pass() {
      self.reached++;
      return self;
    },
    untilReached: (count = 1) => expect.poll(() => self.reached).toBeGreaterThanOrEqual(count),
  });
}
