// Makes a checkout ready to run: installs and builds whatever is missing or out of date.
import { execSync } from "node:child_process";
import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";

const modified = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
const newest = (folder) => Math.max(...readdirSync(folder, { recursive: true }).map((f) => modified(join(folder, f))));

if (!modified("node_modules/.package-lock.json") || !modified("node_modules/typescript")) {
  execSync("npm ci --include=dev --ignore-scripts", { stdio: "inherit" });
}
if (modified("dist/.built") < newest("src")) await import("./build.js");
