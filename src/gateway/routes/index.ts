import { dashboardRoutes } from "../dashboard/routes.ts";
import type { Route } from "../route.ts";
import { messageRoutes } from "./messages.ts";
import { publishRoutes } from "./publish.ts";
import { queueRoutes } from "./queues.ts";
import { serviceRoutes } from "./service.ts";
import { streamRoutes } from "./streams.ts";
import { workflowRoutes } from "./workflows.ts";

export const routes: Route[] = [
  ...streamRoutes,
  ...publishRoutes,
  ...messageRoutes,
  ...queueRoutes,
  ...workflowRoutes,
  ...serviceRoutes,
  ...dashboardRoutes,
];
