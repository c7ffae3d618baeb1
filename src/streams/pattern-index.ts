class Node<T> {
  children: Map<string, Node<T>> | undefined;
  values: Set<T> | undefined;
  /** Whether the word that leads here is `#`, which can take further words. */
  readonly repeats: boolean;

  constructor(repeats: boolean) {
    this.repeats = repeats;
  }
}

/** Finds the values whose patterns match a topic, in time that does not grow with the patterns that do not. */
export class PatternIndex<T> {
  readonly #root = new Node<T>(false);

  add(pattern: string, value: T): void {
    let node = this.#root;
    for (const word of pattern.split(".")) {
      node.children ??= new Map();
      const child = node.children.get(word) ?? new Node<T>(word === "#");
      node.children.set(word, child);
      node = child;
    }
    node.values ??= new Set();
    node.values.add(value);
  }

  delete(pattern: string, value: T): void {
    prune(this.#root, pattern.split("."), 0, value);
  }

  /** The values of each matching pattern. A value that is under several of them appears in each. */
  match(topic: string): Set<T>[] {
    const words = topic.split(".");
    // All paths advance together and meet in a set, so that no run of wildcards takes exponential time.
    let nodes = new Set<Node<T>>();
    if (topic.startsWith("$")) enter(nodes, this.#root.children?.get(words.shift() as string));
    else enter(nodes, this.#root);

    for (const word of words) {
      const next = new Set<Node<T>>();
      for (const node of nodes) {
        if (node.repeats) enter(next, node);
        enter(next, node.children?.get(word));
        enter(next, node.children?.get("*"));
      }
      nodes = next;
    }
    const found: Set<T>[] = [];
    for (const { values } of nodes) if (values) found.push(values);
    return found;
  }
}

/** Adds a node, and each `#` after it, which may take no words. */
function enter<T>(nodes: Set<Node<T>>, first: Node<T> | undefined): void {
  for (let node = first; node && !nodes.has(node); node = node.children?.get("#")) nodes.add(node);
}

/** Removes the value and the nodes that held nothing else. Returns whether `node` is now empty. */
function prune<T>(node: Node<T>, words: string[], depth: number, value: T): boolean {
  const word = words[depth];
  if (word === undefined) {
    if (node.values?.delete(value) && node.values.size === 0) node.values = undefined;
  } else {
    const child = node.children?.get(word);
    if (child && prune(child, words, depth + 1, value)) node.children?.delete(word);
  }
  return !node.values && !node.children?.size;
}
