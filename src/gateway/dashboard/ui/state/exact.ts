import { memberText, splitJson } from "../../../../model/json-text.ts";

/** A value as it arrives in JSON, where a date is a string. */
export type Wire<T> = T extends Date ? string : T extends object ? { [K in keyof T]: Wire<T[K]> } : T;

/** The items of the array `list` in an answer, each with the untouched text of its `data` as `json`. */
export function itemsWithJson<T>(answer: string, list: string): (T & { json: string })[] {
  return Array.from(splitJson(memberText(answer, list) ?? "[]"), (item) => ({
    ...JSON.parse(item),
    json: memberText(item, "data") ?? "null",
  }));
}
