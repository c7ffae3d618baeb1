import { chromium } from "playwright-core";
import { findProgram, onPath } from "./programs.js";

/** Undefined where there is no Chromium: write `describe.skipIf(!chromiumPath)`. */
export const chromiumPath = findProgram("chromium", "PGCAST_CHROMIUM");

/** The same engine without the browser around it, which starts several times faster. */
const shellPath = process.env.PGCAST_CHROMIUM ? undefined : onPath("chromium-headless-shell");

/** Keeps Chromium off the network and the GPU. */
export const chromiumFlags = [
  "--disable-gpu",
  "--disable-quic",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
  "--no-first-run",
];

/** Starts headless Chromium and returns Playwright's `Browser`. Every page in it counts as visible. */
export function launchBrowser() {
  return chromium.launch({ executablePath: shellPath ?? chromiumPath, args: chromiumFlags });
}
