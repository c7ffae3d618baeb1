import { describeMachine, figure, measurementTable, ratioTable } from "./tables.js";

export function formatResult(result) {
  const { name, title, samples, seconds, ratios } = result;
  const heading = `${name}: ${title} (${samples} ${samples === 1 ? "sample" : "samples"}, ${seconds} s)`;
  const tables = [measurementTable(result), ...(ratios.length > 0 ? [ratioTable(ratios)] : [])];
  return `\n${[heading, ...tables.map(align)].join("\n\n")}\n`;
}

export function formatSummary(results) {
  const ratios = results.flatMap((result) => result.ratios);
  const [{ fingerprint }] = results;
  const state = `A commit took ${figure(fingerprint.commitMs)} ms; the load average at the start was ${figure(fingerprint.load)}.`;
  const table = results.length > 1 && ratios.length > 0 ? `All targets\n\n${align(ratioTable(ratios))}\n\n` : "";
  return `${table}${describeMachine(fingerprint)}\n${state}`;
}

function align(table) {
  const widths = table[0].map((_, column) => Math.max(...table.map((row) => row[column].length)));
  const pad = (cell, column) => (column === 0 ? cell.padEnd(widths[column]) : cell.padStart(widths[column]));
  return table.map((row) => `  ${row.map(pad).join("   ")}`.trimEnd()).join("\n");
}
