import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { connect } from "pgcast";
import postgres from "postgres";

/** Opens a bus and the application's own pool on one database: `DATABASE_URL`, or else an embedded Postgres. */
export async function openDatabase(topics) {
  const url = process.env.DATABASE_URL;
  const dataDir = process.env.PGCAST_DATA_DIR ?? fileURLToPath(new URL(".pgcast", import.meta.url));
  const bus = await connect({ ...(url ? { url } : { dataDir }), topics, onError: console.error });
  const read = (name) => readFileSync(`${dataDir}/pgcast-postgres/${name}`, "utf8").trim();
  const sql = postgres(url || `postgres://pgcast:${read("password")}@127.0.0.1:${read("port")}/postgres`, {
    onnotice() {},
  });
  return { bus, sql };
}
