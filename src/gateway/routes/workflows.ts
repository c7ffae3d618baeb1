import type { Route } from "../route.ts";
import { batchRoutes } from "./batches.ts";
import { runRoutes } from "./runs.ts";
import { scheduleRoutes } from "./schedules.ts";

export const workflowRoutes: Route[] = [...runRoutes, ...scheduleRoutes, ...batchRoutes];
