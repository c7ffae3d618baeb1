import { readFile } from "node:fs/promises";
import { timed } from "../load/pace.js";
import { startPgcast } from "../servers/start.js";

const event = (data) => `{"topic":"a","data":${data}}`;
const fill = (piece, bytes) => piece.repeat(Math.floor(bytes / piece.length));

/** Bodies for POST /events of about so many bytes, each with the status that it must get. */
const SHAPES = {
  lines: [200, (bytes) => fill(`${event(`"${"x".repeat(77)}"`)}\r\n`, bytes)],
  escapes: [200, (bytes) => event(`"${fill('\\\\\\"\\u00e9', bytes)}"`)],
  nested: [200, (bytes) => event(`[${fill(`${"[".repeat(200)}1.5${"]".repeat(200)},`, bytes)}0]`)],
  malformed: [400, (bytes) => event(`[${fill('{"a":"\\""},\n', bytes)}`)],
};

async function peakKiB({ pid }) {
  return Number(/VmHWM:\s*(\d+)/.exec(await readFile(`/proc/${pid}/status`, "utf8"))[1]);
}

// Each sample has a gateway of its own, since a process's peak of memory cannot be taken back.
const contender = (share) => (trial) => async (size) =>
  trial.within(async (owner) => {
    const server = await startPgcast(owner);
    const sample = {};
    for (const [name, [status, make]] of Object.entries(SHAPES)) {
      const body = Buffer.from(make(size.bytes * share));
      const post = async () => {
        const response = await fetch(`http://127.0.0.1:${server.port}/events`, { method: "POST", body });
        const answer = await response.text();
        if (response.status !== status) throw new Error(`The ${name} body got ${response.status}: ${answer}`);
      };
      const times = [];
      while (times.length < size.posts) times.push(await timed(post));
      sample[name] = Math.min(...times);
    }
    return { ...sample, memory: (await peakKiB(server)) / 1024 };
  });

const metrics = {
  lines: "ms for NDJSON",
  escapes: "ms for escapes",
  nested: "ms for nesting",
  malformed: "ms to refuse",
  memory: "peak MiB resident",
};

export default {
  title: "Growth with the size of a request",
  method: `A new gateway is posted four kinds of body: NDJSON of small events, one string of escapes, arrays nested 200 deep,
    and JSON that never closes. Each time is the least of 10 posts, to the answer. Memory is the whole process's peak.`,
  order: 55,
  sizes: { full: { bytes: 1_000_000, posts: 10 }, tiny: { bytes: 10_000, posts: 1 } },
  metrics,
  contenders: { "1mb": contender(1), "100kb": contender(1 / 10) },
  targets: Object.entries(metrics).map(([metric, heading]) => ({
    label: `A body of 1 MB beside 100 kB: ${heading}`,
    metric,
    of: "1mb",
    beside: "100kb",
    atMost: 10,
  })),
};
