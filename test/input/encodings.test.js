import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { runCli } from "../support/cli.js";
import { freshBus, freshGateway } from "../support/gateway.js";
import { call } from "../support/stream.js";

const DATA = ['{"name":"Zoë €","id":9007199254740993123}', '"a\\r\\nb"'];
const utf16 = (text) => Buffer.from(text, "utf16le");
const windows1252 = (text) => Buffer.from(text.replaceAll("€", "\x80"), "latin1");

/** Ways to save the same lines: each gives the bytes, and the charset that is declared with them. */
const SAVED = {
  clean: (text) => [text],
  "a byte-order mark": (text) => [`\uFEFF${text}`],
  "a mark against the declared charset": (text) => [`\uFEFF${text}`, "iso-8859-1"],
  CRLF: (text) => [text.replaceAll("\n", "\r\n")],
  "blank lines": (text) => [`\n${text.replaceAll("\n", "\n \n\n")}`],
  "UTF-16 from PowerShell": (text) => [utf16(`\uFEFF${text.replaceAll("\n", "\r\n")}`)],
  "UTF-16, big-endian": (text) => [utf16(`\uFEFF${text}`).swap16()],
  "UTF-16 with no mark": (text) => [utf16(text)],
  "UTF-16, declared": (text) => [utf16(text).swap16(), '"UTF-16BE"'],
  "a declared code page": (text) => [windows1252(text), "Windows-1252"],
};

test("a body gives the same data however it was saved, on every route that takes one", async () => {
  const { base, bus } = await freshGateway();
  const queue = bus.queue("q");
  await queue.create({ bindings: ["a"] });
  const items = (fields) => DATA.map((data) => `{${fields}"data":${data}}`);

  for (const [name, save] of Object.entries(SAVED)) {
    const post = (path, text) => {
      const [bytes, charset] = save(`${text}\n`);
      return call("POST", base + path, bytes, {
        "content-type": `application/json${charset ? `; charset=${charset}` : ""}`,
      });
    };
    await post("/topics/a", DATA[0]);
    await post("/queues/q/messages", DATA[1]);
    await post("/events", items('"topic":"a",').join("\n"));
    await post("/events", items('"topic":"a",').join(""));
    await post("/queues/q/messages/batch", `[\n${items("").join(",\n")}\n]`);
    const { body } = await post("/queues/q/pop", '{\n"where":{"name":"Zoë €"},\n"limit":3}');

    expect(body.messages, name).toHaveLength(3);
    const rest = (await queue.pop({ limit: 10 })).map(({ json }) => json);
    expect(rest.sort(), name).toEqual([DATA[1], DATA[1], DATA[1], DATA[1], DATA[0]]);
  }
});

test("bytes that could be several texts are refused, with the way to say which", async () => {
  const { base } = await freshGateway();
  for (const [body, headers, detail] of [
    [windows1252(`\r\n${DATA[0]}`), {}, "utf-8 on line 2. Save it as UTF-8, or declare its charset"],
    [DATA[0], { "content-type": "application/json; charset=klingon" }, 'unknown charset "klingon"'],
    [utf16(`\uFEFF${DATA[0]}`).subarray(0, -1), {}, "not valid utf-16le"],
    [DATA[0], { "content-encoding": "gzip" }, "uncompressed"],
  ]) {
    const answer = await call("POST", `${base}/topics/a`, body, headers);
    expect(answer.body).toMatchObject({ code: "invalid_encoding", detail: expect.stringContaining(detail) });
  }
});

test("the command line reads a file or a pipe the same however it was saved", async () => {
  const { url, bus } = await freshBus();
  await bus.queue("q").create({ bindings: ["a"] });
  const folder = mkdtempSync(join(tmpdir(), "pgcast-input-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const text = `${DATA.join("\n\n")}\n`;
  const [wide, legacy] = [join(folder, "wide"), join(folder, "legacy")];
  writeFileSync(wide, SAVED["UTF-16 from PowerShell"](text)[0]);
  writeFileSync(legacy, windows1252(text));
  const run = (args, input) => runCli(args, { env: { DATABASE_URL: url }, input });

  await run(["publish", "a", "--file", wide]);
  await run(["send", "q", "--file", legacy, "--charset", "windows-1252"]);
  await run(["send", "q"], `\uFEFF${text}`);
  const undeclared = await run(["publish", "a", "--file", legacy]);

  expect((await bus.queue("q").pop({ limit: 10 })).map(({ json }) => json)).toEqual([...DATA, ...DATA, ...DATA]);
  expect(undeclared).toMatchObject({ code: 2, stderr: expect.stringContaining("--charset") });
});
