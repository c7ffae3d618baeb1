// Building the image takes a Docker engine. These hold the parts of the Dockerfile that can drift from the code.
import { existsSync, readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { createProgram } from "../../src/cli/program.ts";
import { startNode } from "../support/cli.js";
import { freshGateway, SECRET } from "../support/gateway.js";

const path = (name) => new URL(`../../${name}`, import.meta.url);
const dockerfile = readFileSync(path("Dockerfile"), "utf8");

test("all that the Dockerfile copies exists, and is just what .dockerignore lets through", () => {
  const copied = [...dockerfile.matchAll(/^COPY (?!--)(.*) \S+$/gm)].flatMap(([, sources]) => sources.split(" "));
  for (const name of copied) expect(existsSync(path(name)), name).toBe(true);
  expect(new Set(copied)).toEqual(new Set(readFileSync(path(".dockerignore"), "utf8").match(/(?<=^!).*/gm)));
});

test("each variable that the image and the compose file set is that of a flag", () => {
  const options = createProgram().commands.flatMap((command) => command.options);
  const known = options.map((option) => `PGCAST_${option.name().toUpperCase().replaceAll("-", "_")}`);
  const used = (dockerfile + readFileSync(path("compose.yaml"), "utf8")).match(/PGCAST_\w+/g);
  expect(known).toEqual(expect.arrayContaining(used));
});

test("the image's health check passes while a gateway runs, and fails once it has stopped", async () => {
  const [, ...args] = JSON.parse(/^HEALTHCHECK .*\\\n\s+CMD (.*)$/m.exec(dockerfile)[1]);
  const { server } = await freshGateway({ secret: SECRET });
  const check = () => startNode(args, { env: { PORT: String(server.port) } }).exited;
  expect(await check()).toBe(0);
  await server.close();
  expect(await check()).toBe(1);
});
