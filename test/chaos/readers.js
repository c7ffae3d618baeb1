import { createParser } from "eventsource-parser";
import { createRandom } from "./random.js";
import { pause } from "./waiting.js";

/** Each of them matches a probe. `matches` says the same as `patterns`, without pgcast's own matcher. */
const SELECTIONS = [
  { patterns: ["#"], matches: /./ },
  { patterns: ["orders.#"], matches: /^orders\./ },
  { patterns: ["*.*.created", "chat.*"], matches: /\.created$|^chat\./ },
  { patterns: ["orders.eu.*", "orders.#", "metrics"], matches: /^orders\.|^metrics$/ },
];
/** Several heartbeats. */
const SILENCE_MS = 5000;

/** Starts readers from `since`, each recording what it gets in `history.readers`. Resolves once `signal` has ended them. */
export function runReaders(world, history, { seed, since, signal }) {
  const add = (name, selection) => {
    const reader = { name, ...selection, events: [], gaps: [], connections: 0 };
    history.readers.push(reader);
    return reader;
  };
  return Promise.all([
    inProcess(world.bus, add("library", SELECTIONS[0]), since, signal),
    ...SELECTIONS.map((selection, index) => {
      const reader = add(`roamer ${index + 1}`, selection);
      return roam(world.gateways, reader, createRandom(seed, reader.name), since, signal);
    }),
  ]);
}

async function inProcess(bus, reader, since, signal) {
  const onGap = ({ reason }) => reader.gaps.push({ reason, at: reader.events.length });
  for await (const { id, topic, json } of bus.subscribe(reader.patterns, { since, signal, onGap })) {
    reader.events.push({ id, topic, json });
  }
}

/** Moves from gateway to gateway with only the last id, as an EventSource behind a load balancer does. */
async function roam(gateways, reader, random, since, signal) {
  const query = new URLSearchParams(reader.patterns.map((pattern) => ["topic", pattern]));
  let cursor = String(since);
  while (!signal.aborted) {
    const visit = new AbortController();
    const leave = () => visit.abort();
    const silence = setTimeout(leave, SILENCE_MS);
    const boredom = setTimeout(leave, random.between(200, 8000));
    // Leaves after any frame, even with more of them in the same chunk.
    let framesLeft = random.pick([1, 2, 10, 100, 1000, 1000]);
    const parser = createParser({
      onEvent({ event, id, data }) {
        if (visit.signal.aborted) return;
        silence.refresh();
        cursor = id ?? cursor;
        if (event === "pgcast:gap") reader.gaps.push({ ...JSON.parse(data), at: reader.events.length });
        if (!event) {
          const json = data.slice(data.indexOf('"data":') + 7, data.lastIndexOf(',"headers":'));
          reader.events.push({ id: Number(id), topic: JSON.parse(data).topic, json });
        }
        if (--framesLeft === 0) leave();
      },
    });
    signal.addEventListener("abort", leave);
    try {
      const url = `${random.pick(gateways).base}/events?${query}`;
      const response = await fetch(url, { headers: { "last-event-id": cursor }, signal: visit.signal });
      reader.connections++;
      if (response.status !== 200) reader.refusal = `${response.status} ${await response.text()}`;
      for await (const chunk of response.body.pipeThrough(new TextDecoderStream())) parser.feed(chunk);
    } catch {
      // A gateway that is gone, or the end of the visit.
    }
    signal.removeEventListener("abort", leave);
    clearTimeout(silence);
    clearTimeout(boredom);
    await pause(random.pick([0, 0, 20, 300]), signal);
  }
}
