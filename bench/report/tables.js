// Results as rows of text, the first row being the headings. The terminal and the docs lay out the same tables.

/** Three significant digits: more would be noise. */
export const figure = (value) => value.toLocaleString("en-US", { maximumSignificantDigits: 3 });

export const times = (value) => `${value.toLocaleString("en-US", { maximumFractionDigits: value < 10 ? 2 : 1 })} ×`;

function spread({ mean, deviation }) {
  const digits = Math.abs(mean) >= 100 ? 0 : Math.abs(mean) >= 10 ? 1 : 2;
  const text = (value) => value.toLocaleString("en-US", { maximumFractionDigits: digits });
  return deviation === null ? text(mean) : `${text(mean)} ± ${text(deviation)}`;
}

export function measurementTable({ rows, metrics }) {
  const keys = Object.keys(metrics);
  const variants = [...new Set(rows.map(({ variant }) => variant))];
  if (variants.length > 1 && keys.length === 1) return sideBySide(rows, variants, keys[0], metrics[keys[0]]);
  const lead = (variant) => (variants.some(Boolean) ? [variant] : []);
  return [
    [...lead("Variant"), "Contender", ...Object.values(metrics)],
    ...rows.map((row) => [...lead(row.variant), row.contender, ...keys.map((key) => spread(row.metrics[key]))]),
  ];
}

function sideBySide(rows, variants, key, unit) {
  const contenders = [...new Set(rows.map(({ contender }) => contender))];
  const isPair = contenders.length === 2;
  const line = (variant) => {
    const cells = rows.filter((row) => row.variant === variant).map((row) => row.metrics[key]);
    return [variant, ...cells.map(spread), ...(isPair ? [times(cells[0].mean / cells[1].mean)] : [])];
  };
  return [
    ["Variant", ...contenders.map((name) => `${name}, ${unit}`), ...(isPair ? ["Ratio"] : [])],
    ...variants.map(line),
  ];
}

export function ratioTable(ratios) {
  const line = ({ label, value, beside, atLeast, atMost, met }) => {
    const text = beside ? times : figure;
    if (met === null) return [label, text(value), "", ""];
    return [
      label,
      text(value),
      atLeast === undefined ? `≤ ${text(atMost)}` : `≥ ${text(atLeast)}`,
      met ? "met" : "missed",
    ];
  };
  return [["Work", "Measured", "Target", "Verdict"], ...ratios.map(line)];
}

/** One sentence on the machine, and one on the peers. */
export function describeMachine({ cpu, cores, memoryGiB, system, node, postgres, pgcast, peers }) {
  const { node: newest, ...others } = peers;
  const versions = Object.entries(others).map(([name, version]) => `${name} ${version}`);
  return [
    `${cores} cores of ${cpu}, ${memoryGiB} GiB, ${system}; Postgres ${postgres}; pgcast ${pgcast} on Node ${node}.`,
    `Peers: ${versions.join(", ")}; those from npm on Node ${newest}.`,
  ].join("\n");
}
