import type { ComponentChildren } from "preact";
import { useMemo, useState } from "preact/hooks";
import { endOfString } from "../../../../model/json-text.ts";
import { useSession } from "../state/session.ts";

/** Beyond this many tokens, laying a value out would stall the page. */
const MOST_TOKENS = 5000;
const LITERAL = /[^\s,:\]}]+/y;

/** JSON text, indented and coloured. It is never parsed, so every number keeps its digits and every key its place. */
export function Json({ text, label }: { text: string; label: string }) {
  const [whole, showWhole] = useState<string>();
  const { pieces, cut } = useMemo(() => layOut(text), [text]);
  return (
    <figure class="code" aria-label={label}>
      <figcaption>
        {label}
        {cut && whole !== text && (
          <button type="button" class="quiet" onClick={() => showWhole(text)}>
            Show all as text
          </button>
        )}
        <Copy text={text} />
      </figcaption>
      <pre>{whole === text ? text : pieces}</pre>
    </figure>
  );
}

export function Code({ text, label, class: tone }: { text: string; label: string; class?: string }) {
  return (
    <figure class={`code ${tone ?? ""}`} aria-label={label}>
      <figcaption>
        {label}
        <Copy text={text} />
      </figcaption>
      <pre>{text}</pre>
    </figure>
  );
}

function Copy({ text }: { text: string }) {
  const { perform } = useSession();
  // Plain HTTP has no clipboard, except on localhost.
  if (!navigator.clipboard) return null;
  const run = () => navigator.clipboard.writeText(text).then(() => "Copied.");
  return (
    <button type="button" class="quiet" onClick={() => perform({ run })}>
      Copy
    </button>
  );
}

function layOut(text: string): { pieces: ComponentChildren[]; cut: boolean } {
  const pieces: ComponentChildren[] = [];
  let depth = 0;
  let opened = false;
  const line = () => `\n${"  ".repeat(depth)}`;
  for (let at = 0; at < text.length; at++) {
    const char = text[at] as string;
    if (char <= " ") continue;
    if (pieces.length >= MOST_TOKENS) return { pieces: [...pieces, " …"], cut: true };
    if (char === "}" || char === "]") {
      depth--;
      pieces.push(opened ? char : line() + char);
      opened = false;
      continue;
    }
    if (opened) pieces.push(line());
    opened = char === "{" || char === "[";
    if (opened) {
      depth++;
      pieces.push(char);
    } else if (char === "," || char === ":") {
      pieces.push(char === "," ? `,${line()}` : ": ");
    } else {
      LITERAL.lastIndex = at;
      const token = char === '"' ? text.slice(at, endOfString(text, at) + 1) : (LITERAL.exec(text)?.[0] ?? char);
      at += token.length - 1;
      const kind = char !== '"' ? "literal" : /^\s*:/.test(text.slice(at + 1, at + 20)) ? "key" : "string";
      pieces.push(<span class={kind}>{token}</span>);
    }
  }
  return { pieces, cut: false };
}
