// Reads the emitted .d.ts files, whose layout is regular: a declaration starts at the margin, and its members one level in.
import { readFileSync } from "node:fs";
import { dirname, join } from "node:path";

const DECLARATION = /^(?:export )?(?:declare )?(?:abstract )?(?:class|interface|type|function|const) (\w+)/;
const NAMES_FROM = /^(?:import|export) (?:type )?\{([^}]*)\} from "(\.[^"]+)";/gm;

/** Cuts text into the items that start at `indent`: `{ text, documented }`. */
function itemsAt(text, indent) {
  const items = [];
  let documented = false;
  for (const line of text.replace(/\/\*\*[\s\S]*?\*\//g, "/** */").split("\n")) {
    const starts = new RegExp(`^ {${indent}}[^ })\\]]`).test(line);
    if (starts && line.trim() === "/** */") documented = true;
    else if (starts) {
      items.push({ text: line, documented });
      documented = false;
    } else if (items.length > 0) items.at(-1).text += `\n${line}`;
  }
  return items;
}

const oneLine = (text) =>
  text
    .replaceAll("/** */", "")
    .replace(/\s+/g, " ")
    .replace(/^ ?(export )?(declare )?|;? ?$/g, "");

function parse(file) {
  const text = readFileSync(file, "utf8");
  const imported = new Map();
  const exported = [];
  for (const [statement, names, from] of text.matchAll(NAMES_FROM)) {
    for (const name of names.split(",").map((each) => each.replace(/^\s*(type )?|\s*$/g, ""))) {
      imported.set(name, join(dirname(file), from.replace(/\.[jt]s$/, ".d.ts")));
      if (statement.startsWith("export")) exported.push(name);
    }
  }
  const declared = itemsAt(text, 0).flatMap((item) => {
    const name = DECLARATION.exec(item.text)?.[1];
    if (name && item.text.startsWith("export")) exported.push(name);
    return name ? [{ ...item, name }] : [];
  });
  return { imported, exported, declared };
}

/**
 * What an entry point declares: one `{ line, name, documented }` for each export and member, and for each type that those
 * mention. `exported` is false for the latter.
 */
export function declarationsOf(entry) {
  const { exported } = parse(entry);
  const found = [];
  const visited = new Set();
  const visit = (file, name) => {
    if (visited.has(`${file} ${name}`)) return;
    visited.add(`${file} ${name}`);
    const { imported, declared } = parse(file);
    if (imported.has(name)) return visit(imported.get(name), name);
    for (const { text, documented } of declared.filter((each) => each.name === name)) {
      const [header, ...body] = text.trimEnd().split("\n");
      const hasMembers = /^[^=]*\b(class|interface) /.test(header) && body.length > 0;
      found.push({ line: oneLine(hasMembers ? header : text), name, documented, exported: exported.includes(name) });
      for (const member of hasMembers ? itemsAt(body.slice(0, -1).join("\n"), 4) : []) {
        const line = oneLine(member.text);
        if (!/^(#|private )/.test(line)) found.push({ line: `${name}.${line}`, documented: member.documented });
      }
      const known = (word) => imported.has(word) || declared.some((each) => each.name === word);
      for (const word of new Set(oneLine(text).match(/\b[A-Z]\w*/g))) if (known(word)) visit(file, word);
    }
  };
  for (const name of exported) visit(entry, name);
  return found;
}
