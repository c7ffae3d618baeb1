import { PgcastError, quote } from "../../model/errors.ts";
import type { Message } from "../../model/message.ts";
import { invalidOption } from "../../model/options.ts";
import { checkPattern, matches } from "../../model/pattern.ts";
import type { Handler } from "./options.ts";
import { giveUp } from "./outcome.ts";

type AnyHandler = Handler<Message, boolean>;

/**
 * Makes one handler of a function, or of handlers by topic pattern. The first pattern that matches wins.
 * "#" comes last wherever it is written, and also takes messages with a system topic or none.
 */
export function toHandler(handlers: unknown, unmatched: unknown = "dead"): AnyHandler {
  if (unmatched !== "dead" && unmatched !== "retry" && unmatched !== "ack") {
    throw invalidOption("unmatched", unmatched, '"dead", "retry" or "ack"');
  }
  if (typeof handlers === "function") return handlers as AnyHandler;
  if (typeof handlers !== "object" || handlers === null || Object.keys(handlers).length === 0) {
    throw invalidOption("The handler", handlers, "a function, or an object of functions by topic pattern");
  }
  const routes = new Map<string, AnyHandler>();
  for (const [pattern, handler] of Object.entries(handlers)) {
    if (typeof handler !== "function") throw invalidOption(`The handler for ${quote(pattern)}`, handler, "a function");
    routes.set(checkPattern(pattern), handler);
  }
  const catchAll = routes.get("#");
  routes.delete("#");

  return (message, context) => {
    const { topic } = message;
    for (const [pattern, handler] of routes) {
      if (topic !== null && matches(pattern, topic)) return handler(message, context);
    }
    if (catchAll) return catchAll(message, context);
    const reason = `No handler matches ${topic === null ? "a message with no topic" : quote(topic)}. Add one, or "#" for all the rest.`;
    if (unmatched === "retry") throw new PgcastError("not_found", reason);
    return unmatched === "dead" ? giveUp(reason) : undefined;
  };
}
