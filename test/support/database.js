import { randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import postgres from "postgres";
import { inject, onTestFinished } from "vitest";

const GRACE_MS = 3000;
const CLUSTER_IS_DOWN = ["ECONNREFUSED", "57P03"];

const OWNER = "owner";
const TEMPLATE = "migrated";

/**
 * An empty database for the current test, owned by an ordinary role. `adminUrl` is a superuser's way into it.
 * The test fails if it leaves a connection open. Cleanups run last to first, so call this before opening any.
 */
export async function freshDatabase(cluster = sharedCluster()) {
  const name = newName();
  await asAdmin(cluster, (admin) => createOwned(admin, cluster, name, name));
  return forThisTest(cluster, name, name);
}

/** The same with pgcast's schema in place, which is quicker than migrating. All of these have one owner. */
export async function migratedDatabase() {
  const [cluster, name] = [sharedCluster(), newName()];
  await asAdmin(cluster, async (admin) => {
    // Half the work of the default. Postgres 14 has no other way, and no name for it.
    const [{ named }] = await admin`select current_setting('server_version_num')::integer >= 150000 as named`;
    await admin.unsafe(
      `create database ${name} owner ${OWNER} template ${TEMPLATE} ${named ? "strategy file_copy" : ""}`,
    );
  });
  return forThisTest(cluster, name, OWNER);
}

/** Makes the empty database that `migratedDatabase` copies, and returns its URL. */
export async function createTemplate(cluster) {
  await asAdmin(cluster, (admin) => createOwned(admin, cluster, TEMPLATE, OWNER));
  return urlOf(cluster, { pathname: `/${TEMPLATE}`, username: OWNER });
}

const sharedCluster = () => ({ url: inject("clusterUrl"), shared: true });
const newName = () => `test_${randomBytes(6).toString("hex")}`;
const urlOf = (cluster, parts) => Object.assign(new URL(cluster.url), parts).href;

async function createOwned(admin, cluster, name, owner) {
  // Hashing a password thousands of times for each connection would be a good part of a short test.
  await admin`select set_config(name, '1', false) from pg_settings where name = 'scram_iterations'`;
  await admin.unsafe(`create role ${owner} login password '${new URL(cluster.url).password}'`);
  await admin.unsafe(`create database ${name} owner ${owner} template template0 encoding 'UTF8'`);
}

function forThisTest(cluster, name, owner) {
  const url = urlOf(cluster, { pathname: `/${name}`, username: owner });
  const sql = postgres(url, { onnotice() {} });
  onTestFinished(async () => {
    await sql.end({ timeout: 1 });
    try {
      await asAdmin(cluster, (admin) => dropDatabase(admin, name));
    } catch (error) {
      if (!CLUSTER_IS_DOWN.includes(error.code)) throw error;
    }
  });
  return { url, adminUrl: urlOf(cluster, { pathname: `/${name}` }), sql };
}

async function dropDatabase(admin, name) {
  const sessions = () => admin`
    select application_name, state, left(query, 200) as query
    from pg_stat_activity
    where datname = ${name} and backend_type = 'client backend'`;
  const deadline = Date.now() + GRACE_MS;
  let open = await sessions();
  while (open.length > 0 && Date.now() < deadline) {
    await sleep(20);
    open = await sessions();
  }
  await admin.unsafe(`drop database if exists ${name} with (force)`);
  await admin.unsafe(`drop role if exists ${name}`);
  if (open.length > 0) {
    const list = open.map((session) => `\n  ${session.application_name} (${session.state}): ${session.query}`);
    throw new Error(`The test left ${open.length} database connection(s) open:${list.join("")}`);
  }
}

/** A worker's connection to the shared cluster, which it keeps from test to test. */
let sharedAdmin;

async function asAdmin(cluster, work) {
  if (cluster.shared) {
    sharedAdmin ??= postgres(cluster.url, { max: 1, onnotice() {} });
    return work(sharedAdmin);
  }
  const admin = postgres(cluster.url, { max: 1, onnotice() {} });
  try {
    await work(admin);
  } finally {
    await admin.end({ timeout: 1 });
  }
}
