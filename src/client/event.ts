import type { MatchingOf, Topics } from "../model/topic-types.ts";

/** An event as a subscription to `Pattern` receives it. With declared topics, checking `topic` narrows `data`. */
export type ClientEvent<T extends Topics = Topics, Pattern extends string = string> = MatchingOf<T, Pattern> & {
  /** Its place in the one order that all subscribers see, and the cursor to resume after it. */
  id: number;
  /** The strings that travel with the data. */
  headers: Record<string, string>;
  /** The data as the JSON text that was published, for numbers that a double cannot hold. */
  json: string;
};

const DATA = ',"data":';

/** Reads the data of an unnamed frame. */
export function parseEvent(text: string): ClientEvent {
  // A topic holds no comma and headers hold only strings, so neither can imitate these marks.
  const json = text.slice(text.indexOf(DATA) + DATA.length, text.lastIndexOf(',"headers":{'));
  return { ...JSON.parse(text), json };
}
