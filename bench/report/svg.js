// An image cannot know the colour of the page that it is on, so a chart brings its own background.
const STYLE = `
  svg { --paper: #ffffff; --ink: #1f2328; --soft: #59636e; --rule: #d8dee4; --ours: #0969da; --other: #bc4c00; }
  @media (prefers-color-scheme: dark) {
    svg { --paper: #0d1117; --ink: #e6edf3; --soft: #9198a1; --rule: #30363d; --ours: #4493f8; --other: #f0883e; }
  }
  text { font: 13px system-ui, -apple-system, "Segoe UI", Helvetica, Arial, sans-serif; fill: var(--ink); }
  .paper { fill: var(--paper); stroke: var(--rule); }
  .heading { font-size: 15px; font-weight: 600; }
  .value { font-weight: 600; }
  .soft { font-size: 12px; fill: var(--soft); }
  .rule { stroke: var(--rule); }
  .par { stroke: var(--soft); }
  .target { stroke: var(--ink); stroke-width: 2; }
  .ours { fill: var(--ours); }
  .other { fill: var(--other); }
  polyline { stroke-width: 2; stroke-linejoin: round; }
  polyline.ours { fill: none; stroke: var(--ours); }
  polyline.other { fill: none; stroke: var(--other); }
`;

export const WIDTH = 860;

export function element(name, attributes, text) {
  const escaped = (value) => String(value).replace(/[&<>"]/g, (character) => `&#${character.charCodeAt(0)};`);
  const pairs = Object.entries(attributes).map(
    ([key, value]) => ` ${key}="${typeof value === "number" ? Math.round(value * 10) / 10 : escaped(value)}"`,
  );
  return `<${name}${pairs.join("")}${text === undefined ? "/>" : `>${escaped(text)}</${name}>`}`;
}

export function picture(title, height, parts) {
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" viewBox="0 0 ${WIDTH} ${height}" role="img">`,
    element("title", {}, title),
    `<style>${STYLE}</style>`,
    element("rect", { class: "paper", x: 0.5, y: 0.5, width: WIDTH - 1, height: height - 1, rx: 8 }),
    ...parts,
    "</svg>\n",
  ].join("\n");
}
