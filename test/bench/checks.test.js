import { once } from "node:events";
import { createServer } from "node:http";
import { expect, onTestFinished, test } from "vitest";
import { judge } from "../../bench/harness/ratios.js";
import { percentile, summarize } from "../../bench/harness/statistics.js";
import { Audience } from "../../bench/load/audience.js";
import { payloads } from "../../bench/load/payload.js";
import { openPublishers } from "../../bench/load/publisher.js";
import { createWitness } from "../../bench/load/witness.js";

const owner = { defer: (release) => onTestFinished(release) };
const frames = (numbers) => numbers.map((n) => `data: ${JSON.stringify(payloads()(n))}\n\n`).join("");

async function serve(handler) {
  const server = createServer(handler).listen(0, "127.0.0.1");
  onTestFinished(() => server.close());
  await once(server, "listening");
  return server.address();
}

test("a payload is exactly as long as asked, whatever its number", () => {
  for (const bytes of [100, 10_000]) {
    for (const n of [0, 999_999]) expect(JSON.stringify(payloads(bytes)(n))).toHaveLength(bytes);
  }
});

test("an audience notices one client's extra event hiding another's missing one", async () => {
  const server = await serve((request, response) => response.write(frames(request.url === "/0" ? [0] : [0, 1, 1])));
  const audience = new Audience(owner, server);
  await audience.join(2, (index) => ({ path: `/${index}` }));
  await audience.received(4);
  expect(() => audience.verify(() => 2)).toThrow("Client 0 got 1 events, not 2.");
});

test("an error from the server fails the benchmark instead of being timed", async () => {
  const server = await serve((_, response) => response.writeHead(503).end("full"));
  const [publish] = await openPublishers(owner, server, 1);
  await expect(publish("news", {})).rejects.toThrow(/refused.*503/);
  await expect(new Audience(owner, server).join(1, () => ({ path: "/" }))).rejects.toThrow(/answered.*503/);
});

test("a witness reads numbers however the stream is cut, and notices losses and repeats", () => {
  const verdict = (numbers) => () => {
    const witness = createWitness(3);
    for (const character of frames(numbers)) witness.onText(character);
    witness.verify();
  };
  expect(verdict([2, 0, 1])).not.toThrow();
  expect(verdict([0, 1, 1])).toThrow("1 of 3 messages never arrived.");
  expect(verdict([0, 1, 2, 2])).toThrow("4 messages arrived, but only 3 were sent.");
});

test("samples are summed up by their mean, sample deviation and percentiles", () => {
  expect(summarize([2, 4, 6])).toMatchObject({ mean: 4, deviation: 2 });
  expect(summarize([2]).deviation).toBeNull();
  expect([50, 99].map((percent) => percentile([100, 9, 20, 3], percent))).toEqual([9, 100]);
});

test("a target is judged in its own direction, and only when both sides ran", () => {
  const rows = Object.entries({ pgcast: 30, peer: 10 }).map(([contender, mean]) => ({
    contender,
    variant: "",
    metrics: { rate: { mean } },
  }));
  const targets = [{ atLeast: 3 }, { atLeast: 4 }, { atMost: 2 }, {}, { beside: "absent" }];
  const judged = judge(
    targets.map((target) => ({ metric: "rate", beside: "peer", ...target })),
    rows,
  );
  expect(judged.map(({ value, met }) => [value, met])).toEqual([
    [3, true],
    [3, false],
    [3, false],
    [3, null],
  ]);
});
