// Compiles src/ to dist/, and bundles what runs in a browser.
import { execFileSync } from "node:child_process";
import { chmodSync, existsSync, rmSync, writeFileSync } from "node:fs";
import { build } from "esbuild";

const bundles = {
  "src/client/index.ts": "dist/browser/client.js",
  "src/gateway/dashboard/ui/main.tsx": "dist/browser/dashboard.js",
};

rmSync("dist", { recursive: true, force: true });
execFileSync(process.execPath, ["node_modules/typescript/bin/tsc"], { stdio: "inherit" });
for (const [entry, outfile] of Object.entries(bundles)) {
  if (!existsSync(entry)) continue;
  await build({ entryPoints: [entry], outfile, bundle: true, minify: true, format: "esm", target: "es2022" });
}
if (existsSync("dist/cli/main.js")) chmodSync("dist/cli/main.js", 0o755);
writeFileSync("dist/.built", "");
