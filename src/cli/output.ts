/** Writes lines to standard output, and resolves once the system has taken them. */
export function print(...lines: string[]): Promise<void> {
  return printAll(lines);
}

export function printAll(lines: readonly string[]): Promise<void> {
  return new Promise((resolve, reject) => {
    if (lines.length === 0) return resolve();
    process.stdout.write(`${lines.join("\n")}\n`, (error) => (error ? reject(error) : resolve()));
  });
}

/** Prints a listing: as one JSON array with `json`, and otherwise as a table of `columns`. */
export function printList<T>(
  items: readonly T[],
  json: boolean | undefined,
  columns: Record<string, (item: T) => unknown>,
  stringify: (item: T) => string = JSON.stringify,
): Promise<void> {
  if (json) return print(`[${items.map((item) => stringify(item)).join(",")}]`);
  const rows = [
    Object.keys(columns),
    ...items.map((item) => Object.values(columns).map((column) => cell(column(item)))),
  ];
  const widths = Object.keys(columns).map((_, at) =>
    rows.reduce((width, row) => Math.max(width, (row[at] as string).length), 0),
  );
  return printAll(
    rows.map((row) =>
      row
        .map((text, at) => text.padEnd(widths[at] as number))
        .join("  ")
        .trimEnd(),
    ),
  );
}

/** Control characters in a user's text would otherwise reach the terminal. */
function cell(value: unknown): string {
  const text = (value instanceof Date ? value.toISOString() : String(value ?? "-")).replace(/\p{Cc}+/gu, " ");
  return text.length > 130 ? `${text.slice(0, 129)}…` : text;
}
