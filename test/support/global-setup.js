import { connect } from "../../dist/index.js";
import { startCluster } from "./cluster.js";
import { createTemplate } from "./database.js";

/** One cluster for the whole run. A test that stops or crashes Postgres starts its own. */
export default async function setup(project) {
  const cluster = await startCluster({
    settings: { max_connections: 300, fsync: "off", shared_buffers: "64MB", shared_preload_libraries: "plpgsql" },
  });
  const bus = await connect({ url: await createTemplate(cluster), maintenance: false });
  await bus.close();
  project.provide("clusterUrl", cluster.url);
  return () => cluster.destroy();
}
