export type { Claims, Grants, Rights } from "./access/grants.ts";
export { signToken, type TokenOptions } from "./access/tokens.ts";
export { createGateway, type Gateway } from "./app.ts";
export { createMetrics, type Metrics } from "./metrics/metrics.ts";
export { type MetricsOptions, type MetricsServer, serveMetrics } from "./metrics/serve.ts";
export type { Authorize, GatewayOptions } from "./options.ts";
export { type ServeOptions, type Server, serve } from "./serve.ts";
