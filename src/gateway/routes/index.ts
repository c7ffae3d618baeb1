import { dashboardRoutes } from "../dashboard/routes.ts";
import type { Route } from "../route.ts";
import { batchRoutes } from "./batches.ts";
import { messageRoutes } from "./messages.ts";
import { publishRoutes } from "./publish.ts";
import { queueRoutes } from "./queues.ts";
import { runRoutes } from "./runs.ts";
import { scheduleRoutes } from "./schedules.ts";
import { openApiRoute, serviceRoutes } from "./service.ts";
import { streamRoutes } from "./streams.ts";

const groups: Record<string, Route[]> = {
  Streams: streamRoutes,
  Publishing: publishRoutes,
  Messages: messageRoutes,
  Queues: queueRoutes,
  Workflows: [...runRoutes, ...scheduleRoutes, ...batchRoutes],
  Service: [...serviceRoutes, openApiRoute(() => groups)],
  Dashboard: dashboardRoutes,
};

export const routes: Route[] = Object.values(groups).flat();
