import { startCluster } from "./cluster.js";

/** One cluster for the whole run. A test that stops or crashes Postgres starts its own. */
export default async function setup(project) {
  const cluster = await startCluster({ settings: { max_connections: 300, fsync: "off" } });
  project.provide("clusterUrl", cluster.url);
  return () => cluster.destroy();
}
