import { defineConfig } from "vitest/config";

// These install packages from the registry, so they are `npm run test:install` and not part of `npm test`.
const INSTALLING = ["test/package/install.test.js", "test/bench/benchmarks.test.js"];

export default defineConfig(({ mode }) => ({
  test: {
    include: mode === "install" ? INSTALLING : ["test/**/*.test.js"],
    exclude: mode === "install" ? [] : INSTALLING,
    globalSetup: "test/support/global-setup.js",
    // Reading extra certificate authorities takes most of Node's start, and only an install needs them.
    env: mode === "install" ? {} : { NODE_EXTRA_CA_CERTS: "" },
    testTimeout: 60_000,
    hookTimeout: 60_000,
    expect: { poll: { timeout: 20_000, interval: 50 } },
    // The tests mostly wait on Postgres and sockets, so even two cores keep several files busy.
    maxWorkers: 4,
    // The source keeps no state in its modules, so a worker need not load it again for each file.
    isolate: false,
  },
}));
