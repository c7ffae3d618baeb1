import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { createProgram } from "../../src/cli/program.ts";
import { startNode } from "../support/cli.js";
import { freshDatabase } from "../support/database.js";
import { freshGateway } from "../support/gateway.js";
import { freePort } from "../support/programs.js";
import { liveStream } from "../support/stream.js";
import { PAGES, samplesOf } from "./samples.js";

const lines = PAGES.flatMap((page) => samplesOf(page, "sh")).flatMap(({ code }) =>
  code.replaceAll("\\\n", " ").split("\n"),
);

/** The words of a shell command, up to a pipe, redirection or comment. */
function wordsOf(command) {
  const words = command.match(/'[^']*'|"[^"]*"|[^\s)]+|\)/g);
  const end = words.findIndex((word) => /^(\d?[|<>#&;)])/.test(word));
  return words.slice(0, end < 0 ? undefined : end).map((word) => word.replace(/^(['"])(.*)\1$/, "$2"));
}

test("every pgcast command in the docs is one that the command line accepts", async () => {
  const commands = lines.flatMap((line) => /(?:^|npx |[|(] ?|=\S* )pgcast (.+)/.exec(line)?.[1] ?? []);
  const withoutActions = (command) => {
    for (const inner of command.commands) withoutActions(inner);
    return command.commands.length > 0 ? command : command.action(() => {});
  };
  for (const command of commands) {
    await expect(
      withoutActions(createProgram()).parseAsync(wordsOf(command), { from: "user" }),
      command,
    ).resolves.toBeDefined();
  }
  expect(commands.length).toBeGreaterThan(0);
});

test("every npm script in the docs exists", () => {
  const { scripts } = JSON.parse(readFileSync("package.json", "utf8"));
  const named = lines.flatMap((line) => /^npm (?:run (\S+)|(start|test))/.exec(line)?.slice(1).filter(Boolean) ?? []);
  expect(Object.keys(scripts)).toEqual(expect.arrayContaining(named));
  expect(named).toContain("start");
});

test("the README's two curl lines show an event", async () => {
  const { server } = await freshGateway();
  const [subscribe, publish] = samplesOf("README.md", "sh")[1].code.replaceAll("8080", server.port).trim().split("\n");
  const curl = (line) => promisify(execFile)("curl", [...wordsOf(line).slice(1), "--noproxy", "*"]);
  const watching = curl(subscribe);
  let shown = "";
  watching.child.stdout.on("data", (text) => (shown += text));
  await expect.poll(() => shown).toContain("pgcast:live");
  await curl(publish);
  await expect.poll(() => shown).toContain('"topic":"orders.created","data":{"total":42}');
  await server.close();
  await watching;
});

test("the README's program takes an order to its worker and to a stream", async () => {
  const { url, sql } = await freshDatabase();
  await sql`create table orders (total integer)`;
  const port = await freePort();
  const source = samplesOf("README.md", "ts")[0].code.replace("8080", port);
  const program = startNode(["--input-type=module", "--eval", source], { env: { DATABASE_URL: url } });
  await expect.poll(() => program.stdout + program.stderr).toBe("Sending a receipt for { total: 42 }\n");
  const stream = await liveStream(`http://127.0.0.1:${port}/events?topic=orders.**&replay=all`);
  expect(stream.data).toEqual([{ total: 42 }]);
});
