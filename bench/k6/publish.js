// Publishes at a fixed rate: k6 run -e RATE=1000 -e SECONDS=30 bench/k6/publish.js
import execution from "k6/execution";
import { publishEvent, seconds } from "./gateway.js";

/** @type {import("k6/options").Options} */
export const options = {
  scenarios: {
    publish: {
      executor: "constant-arrival-rate",
      rate: Number(__ENV.RATE ?? 1000),
      duration: `${seconds}s`,
      preAllocatedVUs: 200,
    },
  },
  thresholds: {
    checks: ["rate==1"],
    dropped_iterations: ["count==0"],
    http_req_duration: ["p(50)<20", "p(99)<200"],
  },
};

export default function publish() {
  publishEvent(execution.scenario.iterationInTest);
}
