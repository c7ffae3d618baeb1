import type { ServerResponse } from "node:http";
import type { Writable } from "node:stream";
import { RESPONSE_ALREADY_SENT } from "@hono/node-server/utils/response";
import type { Context } from "hono";
import { isDirect, nodeBindings } from "./node.ts";

export const STREAM_HEADERS = {
  "content-type": "text/event-stream; charset=utf-8",
  "cache-control": "no-cache, no-transform",
  "x-accel-buffering": "no",
};

/** Hears from an output. */
export interface OutputListener {
  drained(): void;
  closed(): void;
}

/** The body of a streaming response. */
export interface Output {
  /** Bytes that the client has not taken yet. */
  readonly unsent: number;
  /** A number that changes whenever the client takes bytes. */
  readonly progress: number;
  listen(listener: OutputListener): void;
  /** Stops telling the listener, for a request that gets another answer. */
  forget(): void;
  /** Sends the status and headers, and returns what the handler must return. Comes before any write. */
  begin(c: Context, headers: Record<string, string>): Response;
  write(bytes: Buffer): void;
  end(): void;
  destroy(): void;
}

export function createOutput(c: Context): Output {
  const response = nodeBindings(c)?.outgoing;
  return response ? new NodeOutput(response) : new WebOutput(c.req.raw);
}

/** Writes on Node's own response, which is several times faster than a standard stream. */
class NodeOutput implements Output {
  readonly #response: ServerResponse;
  #listener: OutputListener | undefined;
  #written = 0;
  #end: (() => void) | undefined;
  /** The response, or its socket where a write needs nothing that the response would add. */
  #target: Writable;

  constructor(response: ServerResponse) {
    this.#response = response;
    this.#target = response;
  }

  get unsent(): number {
    return this.#response.writableLength;
  }

  get progress(): number {
    // Node counts a write as unsent until all of it has gone. Only the handle knows of a large one that is trickling out.
    const socket = this.#response.socket as { _handle?: { writeQueueSize?: number } } | null;
    return this.#written - this.unsent - (socket?._handle?.writeQueueSize ?? 0);
  }

  listen(listener: OutputListener): void {
    this.#listener = listener;
    this.#response.on("drain", () => this.#listener?.drained()).on("close", () => this.#listener?.closed());
    if (this.#response.destroyed || this.#response.socket?.destroyed) listener.closed();
  }

  forget(): void {
    this.#listener = undefined;
  }

  begin(c: Context, headers: Record<string, string>): Response {
    const response = this.#response;
    // What the application's middleware set would not reach a raw response by itself.
    const mounted = !isDirect(c);
    for (const [name, value] of mounted ? c.res.headers : [])
      if (name !== "content-type") response.appendHeader(name, value);
    const isHttp1 = response.req.httpVersionMajor === 1;
    if (isHttp1) {
      // The body ends with the connection, so no chunk framing is added to each write.
      response.removeHeader("transfer-encoding");
      response.setHeader("connection", "close");
    }
    response.writeHead(200, { ...headers, ...STREAM_HEADERS });
    // Middleware that wraps `write` must see each one.
    if (isHttp1 && response.socket && !Object.hasOwn(response, "write")) {
      response.flushHeaders();
      this.#target = response.socket.on("drain", () => this.#listener?.drained());
    }
    if (!mounted) return RESPONSE_ALREADY_SENT;
    // Middleware on the way out copies the response, and the server then tries to send the copy and end the stream.
    this.#end = response.end.bind(response);
    response.writeHead = response.end = () => response;
    return new Response(null, RESPONSE_ALREADY_SENT);
  }

  write(bytes: Buffer): void {
    this.#written += bytes.length;
    if (this.#target.writable) this.#target.write(bytes);
  }

  end(): void {
    if (this.#end) this.#end();
    else this.#response.end();
  }

  destroy(): void {
    this.#response.destroy();
  }
}

/** A standard stream, for hosts such as Next.js that give a handler no Node response. */
class WebOutput implements Output {
  #written = 0;
  /** Held, and not only its signal, because the signal of a request that was collected never aborts. */
  readonly #request: Request;
  readonly #stream: ReadableStream<Uint8Array>;
  #controller!: ReadableStreamDefaultController<Uint8Array>;
  #listener: OutputListener | undefined;

  constructor(request: Request) {
    this.#request = request;
    this.#stream = new ReadableStream<Uint8Array>(
      {
        start: (controller) => {
          this.#controller = controller;
        },
        pull: () => this.#listener?.drained(),
        cancel: () => this.#close(),
      },
      { highWaterMark: 1, size: (chunk) => chunk.byteLength },
    );
  }

  get unsent(): number {
    return 1 - (this.#controller.desiredSize ?? 1);
  }

  get progress(): number {
    return this.#written - this.unsent;
  }

  listen(listener: OutputListener): void {
    this.#listener = listener;
    if (this.#request.signal.aborted) this.end();
    else this.#request.signal.addEventListener("abort", () => this.end());
  }

  forget(): void {
    this.#listener = undefined;
  }

  begin(c: Context, headers: Record<string, string>): Response {
    return c.body(this.#stream, 200, { ...headers, ...STREAM_HEADERS });
  }

  write(bytes: Buffer): void {
    this.#written += bytes.length;
    if (this.#listener) this.#controller.enqueue(bytes);
  }

  end(): void {
    if (this.#listener) this.#controller.close();
    this.#close();
  }

  destroy(): void {
    this.#controller.error(new Error("The client took no bytes for too long."));
    this.#close();
  }

  #close(): void {
    const listener = this.#listener;
    this.#listener = undefined;
    listener?.closed();
  }
}
