// biome-ignore lint/suspicious/noControlCharactersInRegex: these are what a JSON string may not hold
const PLAIN = /[^"\\\0-\x1f]*/y;
const ESCAPE = /\\(?:["\\/bfnrt]|u[\da-fA-F]{4})/y;
const LITERAL = /-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?|true|false|null/y;

/** Whether `JSON.parse` would take `text`. It builds no value, so its memory is that of the nesting alone. */
export function isJson(text: string): boolean {
  const closers: string[] = [];
  let at = 0;

  function peek(): string | undefined {
    while (text[at] === " " || text[at] === "\n" || text[at] === "\r" || text[at] === "\t") at++;
    return text[at];
  }

  function take(char: string | undefined): boolean {
    if (peek() !== char) return false;
    at++;
    return true;
  }

  function match(sticky: RegExp): boolean {
    sticky.lastIndex = at;
    if (!sticky.test(text)) return false;
    at = sticky.lastIndex;
    return true;
  }

  function string(): boolean {
    if (!take('"')) return false;
    do match(PLAIN);
    while (match(ESCAPE));
    return text[at++] === '"';
  }

  for (;;) {
    if (closers.at(-1) === "}" && !(string() && take(":"))) return false;
    const closer = take("[") ? "]" : take("{") ? "}" : undefined;
    if (closer && !take(closer)) {
      closers.push(closer);
      continue;
    }
    if (!closer && !(peek() === '"' ? string() : match(LITERAL))) return false;
    while (closers.length > 0 && take(closers.at(-1))) closers.pop();
    if (closers.length === 0) return peek() === undefined;
    if (!take(",")) return false;
  }
}
