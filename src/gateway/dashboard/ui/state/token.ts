import { BASE } from "./api.ts";
import { recall, remember } from "./storage.ts";

const KEY = `pgcast token ${BASE}`;

export function keepToken(token: string | undefined): void {
  remember("sessionStorage", KEY, token);
}

/** This tab's token. One given as `#token=…`, which no server sees, is taken out of the address. */
export function takeToken(): string | undefined {
  const given = /^#token=([\w.-]+)$/.exec(location.hash)?.[1];
  if (!given) return recall("sessionStorage", KEY);
  keepToken(given);
  history.replaceState(null, "", "#/");
  return given;
}
