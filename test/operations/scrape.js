/** Parses Prometheus's text format into `{ 'name{label="value"}': number }`. */
export function parseSeries(text) {
  const lines = text.split("\n").filter((line) => line && !line.startsWith("#"));
  return Object.fromEntries(lines.map((line) => /^(.*) (\S+)$/.exec(line)).map(([, name, value]) => [name, +value]));
}

/** The series at a URL. */
export async function scrape(url, headers) {
  const response = await fetch(url, { headers });
  if (!response.ok) throw new Error(`${url} answered ${response.status}`);
  return parseSeries(await response.text());
}
