// What a process and a keeper say to each other, one line of JSON at a time. They may come from
// different releases, so fields can be added but never changed.
import type { Readable } from "node:stream";

/** Asks to use the database for as long as the connection lasts. */
export interface Attach {
  /** The port that the process has already given out in a URL. */
  port?: number;
}

/** Answers Attach once Postgres is ready. A keeper that is leaving hangs up instead. */
export type Answer = { port: number } | { error: string };

/** Ends an attachment. The keeper hangs up: at once, or after Postgres has stopped if this was the last one. */
export const LEAVE = { leave: true };

/** What a new keeper tells the process that started it, once the folder has a keeper or cannot have one. */
export interface Started {
  error?: string;
}

const MAX_LINE = 65_536;

export function encode(message: Attach | Answer | Started | typeof LEAVE): string {
  return `${JSON.stringify(message)}\n`;
}

/** Calls `receive` with each message, and closes a stream that carries anything else. */
export function onMessage<Message>(stream: Readable, receive: (message: Message) => void): void {
  let partial = "";
  stream.setEncoding("utf8").on("data", (text: string) => {
    const lines = (partial + text).split("\n");
    partial = lines.pop() ?? "";
    if (partial.length > MAX_LINE) stream.destroy();
    try {
      for (const line of lines) receive(JSON.parse(line));
    } catch {
      stream.destroy();
    }
  });
}

/** The first message, or undefined if the stream closes without one. */
export function firstMessage<Message>(stream: Readable): Promise<Message | undefined> {
  return new Promise((resolve) => {
    if (stream.destroyed) return resolve(undefined);
    onMessage<Message>(stream, resolve);
    stream.once("close", () => resolve(undefined));
  });
}
