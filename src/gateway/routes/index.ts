import { dashboardRoutes } from "../dashboard/routes.ts";
import type { Route } from "../route.ts";
import { messageRoutes } from "./messages.ts";
import { publishRoutes } from "./publish.ts";
import { queueRoutes } from "./queues.ts";
import { openApiRoute, serviceRoutes } from "./service.ts";
import { streamRoutes } from "./streams.ts";
import { workflowRoutes } from "./workflows.ts";

const groups: Record<string, Route[]> = {
  Streams: streamRoutes,
  Publishing: publishRoutes,
  Messages: messageRoutes,
  Queues: queueRoutes,
  Workflows: workflowRoutes,
  Service: [...serviceRoutes, openApiRoute(() => groups)],
  Dashboard: dashboardRoutes,
};

export const routes: Route[] = Object.values(groups).flat();
