import { existsSync, readFileSync } from "node:fs";
import { basename, join, relative } from "node:path";
import { fileURLToPath } from "node:url";

/** Node's flags for a CPU profile. Call it before starting the process: the summary is then shown after its end. */
export function profileFlags(owner, label, progress) {
  const folder = fileURLToPath(new URL("../profiles", import.meta.url));
  const name = `${label.replaceAll(" ", "-")}-${Date.now()}.cpuprofile`;
  owner.defer(() => {
    const path = join(folder, name);
    if (!existsSync(path)) return progress.say(`${label}: the process ended without writing its profile.`);
    progress.say([relative(".", path), ...hottest(JSON.parse(readFileSync(path)))].join("\n"));
  });
  return ["--cpu-prof", `--cpu-prof-dir=${folder}`, `--cpu-prof-name=${name}`];
}

function hottest({ nodes, samples, timeDeltas }) {
  const frames = new Map(nodes.map(({ id, callFrame }) => [id, callFrame]));
  const selfTime = new Map();
  samples.forEach((id, index) => {
    const { functionName, url, lineNumber } = frames.get(id);
    if (functionName === "(idle)") return;
    const place = `${functionName || "(anonymous)"} ${url && `${basename(url)}:${lineNumber + 1}`}`;
    selfTime.set(place, (selfTime.get(place) ?? 0) + timeDeltas[index] / 1000);
  });
  const busy = [...selfTime.values()].reduce((sum, ms) => sum + ms, 0);
  return [...selfTime]
    .sort(([, a], [, b]) => b - a)
    .slice(0, 15)
    .map(([place, ms]) => `${ms.toFixed(0).padStart(7)} ms ${((100 * ms) / busy).toFixed(1).padStart(5)}%  ${place}`);
}
