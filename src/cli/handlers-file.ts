import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { toHandler } from "../bus/worker/by-topic.ts";
import type { Handler } from "../bus/worker/options.ts";
import type { Bus } from "../facade.ts";
import { messageOf, PgcastError, quote } from "../model/errors.ts";
import type { Message } from "../model/message.ts";
import { checkQueueSelector, selects } from "../model/queue-name.ts";
import type { Workflow } from "../workflows/workflow.ts";

const NOT_JAVASCRIPT = "this Node runs only JavaScript. Compile TypeScript first, and name the file that comes out.";

type AnyHandler = Handler<Message, boolean>;

/** What a file given to `pgcast work` exports. */
export class HandlersFile {
  /** Runs before the pools start, to create queues or start workflows. */
  readonly setup: ((bus: Bus) => unknown) | undefined;
  readonly #workflows: unknown;
  /** By queue name or prefix. */
  readonly #handlers = new Map<string, AnyHandler>();

  /** Takes a default export that is one handler for every queue or an object by queue, or else exports named after queues. */
  constructor({ default: main, setup, workflows, ...named }: Record<string, unknown>, unmatched: string | undefined) {
    this.setup = typeof setup === "function" ? (setup as (bus: Bus) => unknown) : undefined;
    this.#workflows = workflows;
    const byQueue = typeof main === "function" ? { "*": main } : (main ?? named);
    for (const [selector, handlers] of Object.entries(byQueue)) {
      if (handlers !== setup) this.#handlers.set(checkQueueSelector(selector), toHandler(handlers, unmatched));
    }
    if (this.#handlers.size > 0 || this.setup || workflows) return;
    throw new PgcastError(
      "invalid_option",
      "The file exports no handler. Write: export default { emails: async (message) => {} }",
    );
  }

  static async load(path: string, unmatched: string | undefined): Promise<HandlersFile> {
    const exports = await import(pathToFileURL(resolve(path)).href).catch((error: unknown) => {
      const cause =
        (error as { code?: string } | null)?.code === "ERR_UNKNOWN_FILE_EXTENSION"
          ? NOT_JAVASCRIPT
          : messageOf(error).split("\n")[0];
      throw new PgcastError("invalid_option", `Cannot load ${quote(path)}: ${cause}`);
    });
    return new HandlersFile(exports, unmatched);
  }

  /** Narrows a pool's queues to those that have a handler, so that "*" takes no message that nothing here can run. */
  handled(selectors: string[]): (string | string[])[] {
    return selectors.map((selector) => {
      if (this.handlerFor(selector)) return selector;
      const inside = [...this.#handlers.keys()].filter((key) => selects(selector, key));
      if (inside.length > 0) return inside;
      const known = [...this.#handlers.keys()].join(", ") || "none";
      throw new PgcastError("invalid_option", `The file has no handler for ${quote(selector)}. It has: ${known}.`);
    });
  }

  /** The workflows to work on, which the file's `workflows` function defines on the bus. */
  async workflows(bus: Bus): Promise<Workflow[]> {
    if (this.#workflows === undefined) return [];
    const list = [typeof this.#workflows === "function" ? await this.#workflows(bus) : undefined].flat();
    if (list.every((workflow) => typeof workflow?.work === "function")) return list;
    throw new PgcastError(
      "invalid_option",
      'The export "workflows" must return workflows. Write: export const workflows = (bus) => [bus.workflow(name, fn)]',
    );
  }

  get isEmpty(): boolean {
    return this.#handlers.size === 0;
  }

  /** The queue's own handler, or that of the longest prefix that covers it. */
  handlerFor(queue: string): AnyHandler | undefined {
    const own = this.#handlers.get(queue);
    if (own) return own;
    const covering = [...this.#handlers.keys()].filter((key) => selects(key, queue));
    return this.#handlers.get(covering.sort((a, b) => b.length - a.length)[0] as string);
  }
}
