/** Whether `data` contains `part`, as the gateway judges `where`: by the rules of Postgres's `@>`. */
export function contains(data: unknown, part: unknown): boolean {
  // Only at the top does an array contain a bare value.
  return within(data, Array.isArray(data) && !isNested(part) ? [part] : part);
}

function within(data: unknown, part: unknown): boolean {
  if (!isNested(data) || !isNested(part)) return data === part;
  if (Array.isArray(part)) return Array.isArray(data) && part.every((p) => data.some((item) => within(item, p)));
  return (
    !Array.isArray(data) && Object.keys(part).every((key) => Object.hasOwn(data, key) && within(data[key], part[key]))
  );
}

function isNested(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null;
}
