import { readdirSync, readFileSync } from "node:fs";
import { posix } from "node:path";
import { expect, test } from "vitest";

/** What each folder of src/ may import beside itself. The files at the top of src/ are "root". */
const BELOW_ROOT = ["workflows", "bus", "streams", "db", "model"];
const MAY_IMPORT = {
  cli: ["gateway", "client", "root", ...BELOW_ROOT],
  gateway: ["client", "root", ...BELOW_ROOT],
  testing: ["root", ...BELOW_ROOT],
  root: BELOW_ROOT,
  workflows: ["bus", "streams", "db", "model"],
  bus: ["db", "model"],
  streams: ["db", "model"],
  db: ["model"],
  client: ["model"],
  model: [],
};

const files = readdirSync("src", { recursive: true }).filter((file) => /\.tsx?$/.test(file));
const layerOf = (file) => (file.includes("/") ? file.split("/")[0] : "root");
const textOf = (file) => readFileSync(`src/${file}`, "utf8");
const imports = files.flatMap((file) =>
  Array.from(textOf(file).matchAll(/(?:\bfrom |^import |\bimport\()"([^"]+)"[;)]/gm), ([, specifier]) => ({
    file,
    specifier,
    target: specifier.startsWith(".") ? posix.join(posix.dirname(file), specifier) : undefined,
  })),
);

test("imports point one way", () => {
  const internal = imports.filter(({ target }) => target && !target.startsWith(".."));
  const wrong = internal.filter(
    ({ file, target }) => ![layerOf(file), ...MAY_IMPORT[layerOf(file)]].includes(layerOf(target)),
  );
  expect(internal.length).toBeGreaterThan(files.length);
  expect(wrong).toEqual([]);
});

test("the model and the client import nothing of Node's", () => {
  const ofNode = imports.filter(({ specifier }) => specifier.startsWith("node:"));
  expect(ofNode.filter(({ file }) => ["model", "client"].includes(layerOf(file)))).toEqual([]);
});

test("the gateway and the command line hold no SQL", () => {
  const upper = files.filter((file) => ["gateway", "cli"].includes(layerOf(file)));
  expect(upper.filter((file) => /\bdb\.(query|value)\b|\.unsafe\(/.test(textOf(file)))).toEqual([]);
});

test("the source uses every dependency", () => {
  const { dependencies } = JSON.parse(readFileSync("package.json", "utf8"));
  const isUsed = (name) => imports.some(({ specifier }) => specifier === name || specifier.startsWith(`${name}/`));
  expect(Object.keys(dependencies).filter((name) => !isUsed(name))).toEqual([]);
});
