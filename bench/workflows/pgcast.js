import { connect } from "../../dist/index.js";
import { flatOut, rateOf } from "../load/pace.js";
import { payloads } from "../load/payload.js";
import { Tally } from "../load/tally.js";

export default async function open({ url, callers }) {
  const bus = await connect({ url });
  const payload = payloads();
  const workflow = bus.workflow("bench", async ({ first, length }, run) => {
    for (let n = first; n < first + length; n++) await run.step(`step ${n - first}`, () => payload(n));
  });
  await workflow.work({ concurrency: callers });

  return {
    async step({ steps, length }) {
      const runs = [];
      const rate = await rateOf(steps, () =>
        flatOut({ workers: callers, count: steps / length }, async (n) => {
          runs[n] = await workflow.start({ first: n * length, length });
          await runs[n].result();
        }),
      );
      const tally = new Tally(steps);
      for (const run of runs) for (const { result } of (await run.info()).steps) tally.add(result.n);
      tally.verify();
      return rate;
    },

    close: () => bus.close(),
  };
}
