// An application on an embedded database: `node embedded-user.js <dataDir> [module]`. It prints its URL or its
// error as JSON, and shuts down gracefully, with one last write, when its stdin ends or a signal arrives.
import postgres from "postgres";

const [dataDir, module = "../../dist/db/embedded/index.js"] = process.argv.slice(2);
const { startEmbedded } = await import(module);

try {
  const embedded = await startEmbedded(dataDir);
  const signal = new Promise((resolve) => {
    for (const name of ["SIGINT", "SIGTERM", "SIGHUP"]) process.once(name, resolve);
    process.stdin.once("end", resolve).resume();
  });
  console.log(JSON.stringify({ url: embedded.url }));
  if (await signal) {
    const sql = postgres(embedded.url);
    await sql`create table last_words as select 'goodbye' as said from pg_sleep(0.3)`;
    await sql.end();
  }
  process.stdin.destroy();
  await embedded.close();
} catch (error) {
  console.log(JSON.stringify({ code: error.code, error: error.message }));
  process.exitCode = 1;
}
