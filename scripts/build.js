// Compiles src/ to dist/, and bundles what runs in a browser.
import { execFileSync } from "node:child_process";
import { chmodSync, copyFileSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { build } from "esbuild";

const UI = "gateway/dashboard/ui";
const browser = { bundle: true, minify: true, format: "esm", target: "es2022" };

/** The notices that bundled packages ask to travel with their code. */
function licenses(...packages) {
  return packages.map((name) => `/*! ${name}\n${readFileSync(`node_modules/${name}/LICENSE`, "utf8")}*/`).join("\n");
}

rmSync("dist", { recursive: true, force: true });
execFileSync(process.execPath, ["node_modules/typescript/bin/tsc"], { stdio: "inherit" });
// The dashboard's pages are checked with the rest, but ship only as a bundle.
rmSync(`dist/${UI}`, { recursive: true });
await build({ ...browser, entryPoints: ["src/client/index.ts"], outfile: "dist/browser/client.js" });
await build({
  ...browser,
  entryPoints: [`src/${UI}/main.tsx`, `src/${UI}/styles/index.css`].map((entry) => ({ in: entry, out: "dashboard" })),
  outdir: "dist/browser",
  footer: { js: licenses("preact", "uplot", "eventsource-parser") },
});
copyFileSync(`src/${UI}/icon.svg`, "dist/browser/icon.svg");
chmodSync("dist/cli/main.js", 0o755);
writeFileSync("dist/.built", "");
