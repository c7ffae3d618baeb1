import { describeMachine, figure, measurementTable, ratioTable, times } from "./tables.js";

/** The text for each pair of markers, by the markers' name. */
export function sections(results) {
  const ratios = results.flatMap((result) => result.ratios);
  const headlines = ratios.filter(({ headline }) => headline).map(({ label, value }) => [label, times(value)]);
  return {
    headline: table([["Work", "pgcast's rate"], ...headlines]),
    ratios: `![pgcast's ratios beside its peers, as in the table below](performance-ratios.svg)\n\n${table(ratioTable(ratios))}`,
    machine: machines(results),
    results: results.map(details).join("\n\n"),
    sizing: sizing(results),
  };
}

/** Rewrites what lies between `<!-- bench:NAME -->` and `<!-- /bench:NAME -->`, and nothing else. */
export function fillMarkers(page, texts) {
  return page.replace(/<!-- bench:([\w-]+) -->[\s\S]*?<!-- \/bench:\1 -->/g, (_, name) => {
    if (!(name in texts))
      throw new Error(`"bench:${name}" is not a marker. Use one of ${Object.keys(texts).join(", ")}.`);
    return `<!-- bench:${name} -->\n${texts[name]}\n<!-- /bench:${name} -->`;
  });
}

function table([headings, ...rows]) {
  const rule = headings.map((heading, column) => (column === 0 || heading === "Contender" ? "---" : "--:"));
  return [headings, rule, ...rows].map((cells) => `| ${cells.join(" | ")} |`).join("\n");
}

function details(result) {
  const { name, title, method, size, samples, rows, fingerprint } = result;
  const command = `npm run bench -- ${name}${size.minutes ? ` --minutes ${size.minutes}` : ""}`;
  return [
    `### ${title}`,
    method.replace(/\n\s+/g, "\n"),
    table(measurementTable(result)),
    ...(rows.some(({ series }) => series) ? [`![Size on disk over time](performance-${name}.svg)`] : []),
    `\`${command}\`, ${samples} ${samples === 1 ? "sample" : "samples"}, ${fingerprint.date}.`,
  ].join("\n\n");
}

function machines(results) {
  const groups = new Map();
  for (const result of results) {
    const text = describeMachine(result.fingerprint);
    groups.set(text, [...(groups.get(text) ?? []), result]);
  }
  const paragraph = ([text, group]) => {
    const commits = group.map(({ fingerprint }) => fingerprint.commitMs);
    const names = groups.size > 1 ? `For ${group.map(({ name }) => `\`${name}\``).join(", ")}: ` : "";
    const range = new Set([Math.min(...commits), Math.max(...commits)].map(figure));
    return `${names}${text}\nA one-row commit took ${[...range].join(" to ")} ms.`;
  };
  return [...groups].map(paragraph).join("\n\n");
}

function sizing(results) {
  const measured = (name) =>
    results.find((result) => result.name === name)?.rows.find((row) => row.contender === "pgcast")?.metrics;
  const [single, batched] = [measured("connections"), measured("fanout")];
  if (!single || !batched) return "Save `connections` and `fanout` to fill this table.";
  const line = (clients) => [
    figure(clients),
    figure(1_000_000 / clients),
    `${figure((clients * single.memory.mean) / 1024)} MiB`,
    `${figure((clients * 1000) / single.rate.mean)} ms`,
    figure(batched.rate.mean / clients),
  ];
  const headings = [
    "Clients a gateway",
    "Gateways",
    "Memory for clients, each",
    "One event to everyone",
    "Events/s to everyone, batched",
  ];
  return table([headings, ...[10_000, 25_000, 50_000, 100_000].map(line)]);
}
