import { createParser } from "eventsource-parser";
import fc from "fast-check";
import { expect, test } from "vitest";
import { controlFrame, FORMATS, FrameCache } from "../../src/gateway/frames.ts";
import { decodeText } from "../../src/model/decode.ts";
import { formatDuration, toMilliseconds } from "../../src/model/duration.ts";
import { PgcastError } from "../../src/model/errors.ts";
import { Entry } from "../../src/model/event.ts";
import { isJson } from "../../src/model/json-syntax.ts";
import { checkJson, memberText } from "../../src/model/json-text.ts";
import { DEFAULT_LIMITS } from "../../src/model/limits.ts";
import { splitValues } from "../../src/model/ndjson.ts";
import { checkPattern, matches } from "../../src/model/pattern.ts";
import { parseStart, resumeFrom } from "../../src/model/start.ts";
import { checkTopic } from "../../src/model/topic.ts";

const holds = (...property) => fc.assert(fc.property(...property), { seed: 1, numRuns: 1000 });
const joined = (pieces, maxLength) =>
  fc.array(fc.constantFrom(...pieces), { maxLength, size: "max" }).map((all) => all.join(""));
const anyText = fc.string({ unit: "binary" });

/** The result, or undefined for a refusal, which must be pgcast's own, short and on one line. */
function attempt(parse) {
  try {
    return parse();
  } catch (error) {
    expect(error).toBeInstanceOf(PgcastError);
    expect(error.message).toMatch(/^[^\r\n]{1,2000}$/);
  }
}

function parses(text) {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

const name = fc.oneof(
  anyText,
  joined(
    ["a", "b", "é", "😀", ".", ".", ".", "*", "#", "**", "$", ">", "/", ",", " ", "\n", "\ud800", "x".repeat(126)],
    6,
  ),
);
const isWord = (word) => /^[^*#,\s\p{Cc}\p{Cs}]+$/u.test(word);
const nasty = joined(
  [
    "a",
    "é",
    "😀",
    '"',
    "\\",
    "\n",
    "\r",
    " ",
    ",",
    ":",
    "[",
    "]",
    "{",
    "}",
    "\uFEFF",
    "\u2028",
    "data: ",
    "id: 9",
    "\\u0000",
  ],
  6,
);
const { value } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 3 },
    fc.oneof(nasty, fc.integer(), fc.constantFrom(null, true, 1e21, -0.5)),
    fc.array(tie("value"), { maxLength: 3 }),
    fc.dictionary(nasty, tie("value"), { maxKeys: 3, noNullPrototype: true }),
  ),
}));
const indent = fc.constantFrom(0, 2, "\t");
const lineBreak = fc.constantFrom("\n", "\r\n", "\r", "\n\n", " \r\n\t\r\n", "\n\uFEFF");
const jsonLike = joined(
  ["[", "]", "{", "}", ",", ":", '"', '"a"', '"a":', "\\", "1", "-", "null", " ", "\n", "[]", "{}"],
  8,
);

test("a topic is taken exactly when it follows the rule", () => {
  holds(name, (text) => {
    const follows = Buffer.byteLength(text) <= 255 && text.split(".").every(isWord);
    expect(attempt(() => checkTopic(text))).toBe(follows ? text : undefined);
  });
});

test("a pattern that is taken has one spelling, and matches its own words", () => {
  holds(name, (text) => {
    const pattern = attempt(() => checkPattern(text));
    if (pattern === undefined) return;
    expect(checkPattern(pattern)).toBe(pattern);
    expect(matches(pattern, checkTopic(pattern.replace(/[*#]/g, "w")))).toBe(true);
  });
});

test("a cursor is a safe integer or a refusal, and ids and times come through exactly", () => {
  const cursorLike = joined(
    ["0", "9", "9007199254740992", "-", ".", "e", " ", "2027-02-", "28", "30", "T", "24:00", "09:00:60", "Z", "+01"],
    6,
  );
  holds(fc.oneof(anyText, cursorLike), (text) => {
    for (const start of [
      attempt(() => parseStart(text)),
      attempt(() => parseStart(undefined, text)),
      resumeFrom(text),
    ]) {
      const number = start?.cursor ?? start?.count ?? 0;
      expect(Number.isSafeInteger(number) && number >= 0).toBe(true);
    }
  });
  holds(fc.maxSafeNat(), fc.date({ min: new Date(1), max: new Date("2200"), noInvalidDate: true }), (id, date) => {
    expect(resumeFrom(String(id))).toEqual({ kind: "cursor", cursor: id });
    expect(parseStart(date.toISOString()).cursor).toBe(date.getTime() * 1000 - 1);
  });
});

test("a duration is whole milliseconds or a refusal, and survives being written out", () => {
  holds(fc.oneof(anyText, joined(["0", "1", "999999999", ".", "-", "e", " ", "ms", "s", "m", "h", "d"], 4)), (text) => {
    const milliseconds = attempt(() => toMilliseconds(text, "it"));
    if (milliseconds === undefined) return;
    expect(text).toMatch(/^\s*(?:0|[\d.]+[a-z]+)\s*$/);
    expect(Number.isSafeInteger(milliseconds) && milliseconds >= 0).toBe(true);
  });
  holds(fc.nat(), (milliseconds) => toMilliseconds(formatDuration(milliseconds), "it") === milliseconds);
});

test("JSON is taken exactly when it parses, and keeps its value on one line", () => {
  holds(jsonLike, (text) => (attempt(() => checkJson(text, "It", 99)) !== undefined) === parses(text));
  holds(value, value, indent, (data, other, space) => {
    const line = checkJson(
      JSON.stringify({ data: other, other: { data: 1 } }, null, space).replace(
        /}$/,
        `,"d\\u0061ta":${JSON.stringify(data, null, space)}}`,
      ),
      "It",
      99,
    );
    expect(line).not.toMatch(/[\r\n]/);
    expect(JSON.parse(memberText(line, "data"))).toEqual(data);
  });
});

test("the check of long texts agrees with JSON.parse, on valid JSON and on JSON with a slip in it", () => {
  const slip = joined([...'[]{},:"\\/ \n\t\0\x1f\x7f\uFEFF\u00a00-+.eEux', "1", "true", "\\u00e9", "\\u00g9"], 2);
  holds(jsonLike, (text) => isJson(text) === parses(text));
  holds(value, indent, slip, fc.nat(1), (data, space, inserted, removed) => {
    const text = JSON.stringify(data, null, space);
    const slipped = Array.from(
      { length: text.length + 1 },
      (_, at) => text.slice(0, at) + inserted + text.slice(at + removed),
    );
    expect([text, ...slipped].filter((each) => isJson(each) !== parses(each))).toEqual([]);
  });
  const long = `"${"x".repeat(20_000)}"`;
  expect([checkJson(long, "It", 1), attempt(() => checkJson(`[${long},]`, "It", 1))]).toEqual([long, undefined]);
});

test("values on lines or in an array are split into the same texts, however the lines end", () => {
  holds(fc.array(value, { minLength: 1, maxLength: 4 }), indent, lineBreak, (values, space, end) => {
    const texts = values.map((each) => JSON.stringify(each, null, space));
    expect(splitValues(end + texts.join(end) + end, "It", DEFAULT_LIMITS, false)).toEqual(texts);
    expect(splitValues(`[${end}${texts.join(`,${end}`)}]${end}`, "It", DEFAULT_LIMITS, true)).toEqual(texts);
  });
});

test("splitting drops nothing, and takes an array exactly when it parses", () => {
  holds(jsonLike, (text) => {
    const values = attempt(() => splitValues(text, "It", DEFAULT_LIMITS, false));
    if (values)
      expect([values.every(parses), values.join("").replace(/\s/g, "")]).toEqual([true, text.replace(/\s/g, "")]);
    if (parses(text)) expect(values).toEqual([text.trim()]);
    for (const array of [`[${text}`, `[${text}]`]) {
      const items = attempt(() => splitValues(array, "It", DEFAULT_LIMITS, true));
      expect(items?.map((item) => JSON.parse(item))).toEqual(parses(array) ? JSON.parse(array) : undefined);
    }
  });
});

test("bytes are decoded or refused, and never replaced", () => {
  holds(fc.uint8Array({ maxLength: 7 }), (bytes) => !attempt(() => decodeText(bytes, "It"))?.includes("\uFFFD"));
});

test("any data in any format comes through an SSE parser as it was, wherever the stream is cut into chunks", () => {
  const headers = fc.dictionary(nasty, nasty, { maxKeys: 2, noNullPrototype: true });
  const events = fc.array(fc.record({ data: value, headers }), { minLength: 1, maxLength: 3 });
  holds(
    events,
    fc.constantFrom(...FORMATS),
    indent,
    fc.boolean(),
    fc.integer({ min: 1, max: 40 }),
    (list, format, space, resumable, size) => {
      const topic = 'a:"é\\.b';
      const stored = (data) => checkJson(JSON.stringify(data, null, space), "It", 99);
      const entries = list.map(
        ({ data, headers }, id) => new Entry(id, topic, stored(data), JSON.stringify(headers), null),
      );
      const text = new FrameCache(format).encode(entries, resumable) + controlFrame("ping", {}, 99);
      const frames = [];
      const parser = createParser({
        onEvent: (frame) => frames.push(frame),
        onError: expect.unreachable,
        onRetry: expect.unreachable,
      });
      for (let at = 0; at < text.length; at += size) parser.feed(text.slice(at, at + size));

      expect(frames.pop()).toEqual({ event: "pgcast:ping", id: "99", data: "{}" });
      expect(frames).toHaveLength(list.length);
      for (const [id, { data, headers }] of list.entries()) {
        const frame = frames[id];
        expect([frame.id, frame.event]).toEqual([
          resumable ? String(id) : undefined,
          format === "named" ? topic : undefined,
        ]);
        if (format === "json") expect(JSON.parse(frame.data)).toEqual({ id, topic, data, headers });
        else if (typeof data === "string") expect(frame.data).toBe(data.replace(/\r\n?/g, "\n"));
        else expect(JSON.parse(frame.data)).toEqual(data);
      }
    },
  );
});
