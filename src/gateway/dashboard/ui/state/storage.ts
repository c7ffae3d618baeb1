type Area = "localStorage" | "sessionStorage";

// A browser that blocks storage throws on any touch of it. The value then lasts until the page is reloaded.

export function recall(area: Area, name: string): string | undefined {
  try {
    return window[area].getItem(name) ?? undefined;
  } catch {
    return undefined;
  }
}

export function remember(area: Area, name: string, value: string | undefined): void {
  try {
    if (value === undefined) window[area].removeItem(name);
    else window[area].setItem(name, value);
  } catch {}
}
