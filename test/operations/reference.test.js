import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { createProgram } from "../../src/cli/program.ts";
import { runCli } from "../support/cli.js";
import { freshBus } from "../support/gateway.js";

const leaves = (parent, path = []) =>
  parent.commands.flatMap((command) => {
    const here = [...path, command.name()];
    return command.commands.length > 0 ? leaves(command, here) : [[here.join(" "), command]];
  });
const commands = new Map(leaves(createProgram()));
const flagsOf = (name) => commands.get(name).options.map((option) => option.long);

/** The cells of a page's table rows whose first cell fits `first`. */
function rows(page, first) {
  const lines = readFileSync(new URL(`../../docs/${page}`, import.meta.url), "utf8").split("\n");
  const cells = lines.map((line) => line.split("|").map((cell) => cell.replaceAll("`", "").trim()));
  return cells.filter(([before, cell]) => before === "" && first.test(cell ?? "")).map((row) => row.slice(1));
}

const settings = rows("operations.md", /^--/).map(([flag, use, fallback]) => ({ flag, use, fallback }));

test.each(["serve", "work"])("the table of settings has exactly the flags of %s, with their defaults", (name) => {
  const listed = settings.filter(({ use }) => use === name || use === "both");
  expect(listed.map(({ flag }) => flag).sort()).toEqual(flagsOf(name).sort());
  for (const { long, description, defaultValue } of commands.get(name).options) {
    const stated = /\((?:default|at first): (.*)\)$/.exec(description)?.[1].replaceAll('"', "") ?? defaultValue;
    if (typeof stated === "string") expect(listed.find(({ flag }) => flag === long).fallback, long).toContain(stated);
  }
});

test("the reference has exactly the commands that there are, each with its own flags", () => {
  const shared = settings.filter(({ use }) => use === "both").map(({ flag }) => flag);
  const own = (name) =>
    ["serve", "work"].includes(name) ? [] : flagsOf(name).filter((flag) => !shared.includes(flag));
  const listed = rows("cli.md", /^[a-z]/).map(([usage, , flags]) => [
    usage.replace(/ [A-Z[].*/, ""),
    flags.split(" ").filter(Boolean).sort(),
  ]);
  expect(Object.fromEntries(listed)).toEqual(
    Object.fromEntries([...commands.keys()].map((name) => [name, own(name).sort()])),
  );
});

test("every command that lists or shows takes --json", () => {
  const listing = [...commands].filter(([, command]) => /^(List|Show)\b/.test(command.description()));
  expect(listing.length).toBeGreaterThan(5);
  for (const [name] of listing) expect(flagsOf(name), name).toContain("--json");
});

test("with --json a listing is one JSON value, also when it is empty", async () => {
  const { bus, url } = await freshBus();
  await bus.queue("jobs").create({ bindings: ["a.#"] });
  const expected = {
    "queue stats jobs": { name: "jobs", ready: 0 },
    "queue routes a.b": ["jobs"],
    "queue peek jobs": [],
  };
  for (const [command, value] of Object.entries(expected)) {
    const { lines } = await runCli([...command.split(" "), "--json", "--database-url", url]);
    expect(lines, command).toMatchObject([value]);
  }
});
