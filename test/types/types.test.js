import { spawnSync } from "node:child_process";
import { expect, test } from "vitest";

test("declared topics type the library, workers and the client as the files beside this one expect", () => {
  const tsc = ["node_modules/typescript/bin/tsc", "--project", "test/types"];
  const { stdout, status } = spawnSync(process.execPath, tsc, { encoding: "utf8" });
  expect({ stdout, status }).toEqual({ stdout: "", status: 0 });
});
