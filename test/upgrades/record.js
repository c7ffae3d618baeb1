// `npm run record surface` adds what is new to surface.txt. `npm run record format` stores a dump of today's schema.
import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { connect } from "../../dist/index.js";
import { startCluster } from "../support/cluster.js";
import { fill } from "./contents.js";
import { publicSurface } from "./surface.js";

const [what] = process.argv.slice(2);
const bin = process.env.PGCAST_TEST_PG_BIN;
if (what !== "surface" && !(what === "format" && bin)) {
  console.error(
    'Say "surface" or "format". For a format, set PGCAST_TEST_PG_BIN to a folder with postgres and pg_dump.',
  );
  process.exit(2);
}

const cluster = await startCluster();
try {
  const bus = await connect({ url: cluster.url, maintenance: false });
  await (what === "surface" ? recordSurface(bus) : fill(bus)).finally(() => bus.close());
  if (what === "format") recordFormat();
} finally {
  await cluster.destroy();
}

/** Never removes a line: taking a promise back is an edit by hand, for a reviewer to see. */
async function recordSurface(bus) {
  const file = new URL("surface.txt", import.meta.url);
  const recorded = readFileSync(file, { encoding: "utf8", flag: "a+" }).split(/\r?\n/).filter(Boolean);
  writeFileSync(file, `${[...new Set([...recorded, ...(await publicSurface(bus))])].sort().join("\n")}\n`);
}

function recordFormat() {
  const version = readdirSync("migrations").filter((name) => name.endsWith(".sql")).length;
  const flags = ["--schema=pgcast", "--inserts", "--no-owner", "--no-privileges", cluster.url];
  const dump = execFileSync(`${bin}/pg_dump`, flags, { encoding: "utf8" });
  // Lines that start with a backslash are for psql. The "wx" keeps a released format from being replaced.
  const sql = dump.replace(/^(\\|--).*\n/gm, "").replace(/\n{3,}/g, "\n\n");
  writeFileSync(new URL(`formats/${version}.sql`, import.meta.url), sql.trimStart(), { flag: "wx" });
}
