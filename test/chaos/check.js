// Judges a recorded history. It shares no code with pgcast.

/** Which topics each queue of the harness is bound to. */
export const QUEUES = { plain: /^orders\./, transactional: /^orders\.eu\./ };

/** What the harness records. `log`, `ledger` and `effects` are read from the database at the end. */
export function emptyHistory() {
  return { writes: [], readers: [], handled: [], log: [], ledger: [], effects: [], errors: [], mishaps: [] };
}

/** Each event's data is an array that starts with a token of its own. */
export function tokenOf({ json }) {
  return /^\["(\w+)"/.exec(json)?.[1];
}

/** Returns every broken promise in `history`, as `{ promise, detail }`. */
export function check(history) {
  const logged = new Map(history.log.map((event) => [tokenOf(event), event]));
  const checks = [atomic, ordered, complete, durable, unblocked, exact, delivered, recovered];
  return checks.flatMap((each) => [...each(history, logged)].map((detail) => ({ promise: each.name, detail })));
}

function* atomic({ writes, log, ledger }, logged) {
  const committed = new Set(ledger);
  const published = new Set(writes.flatMap(({ events }) => events.map(({ token }) => token)));
  for (const event of log) {
    if (!published.has(tokenOf(event))) yield `${event.id} is in the log, but nobody published it`;
    if (logged.get(tokenOf(event)) !== event) yield `${tokenOf(event)} is in the log twice`;
  }
  for (const { events, outcome, inLedger } of writes) {
    const { token } = events[0];
    const present = events.filter((event) => logged.has(event.token)).length;
    if (present > 0 && present < events.length) yield `only part of the batch of ${token} is in the log`;
    if (present > 0 && outcome === "rolled back") yield `${token} was rolled back, but is in the log`;
    if (inLedger && committed.has(token) !== present > 0) yield `${token} and its transaction's row disagree`;
  }
}

function* ordered({ writes, readers }, logged) {
  for (const { name, events } of readers) {
    for (const [at, { id }] of events.entries()) {
      if (id < events[at - 1]?.id) yield `${name} got ${id} after ${events[at - 1].id}`;
    }
  }

  const placed = writes
    .map((write) => ({ ...write, ids: write.events.map(({ token }) => logged.get(token)?.id) }))
    .filter(({ ids }) => !ids.includes(undefined));
  const name = (write) => write.events[0].token;
  for (const write of placed) {
    if (write.ids.some((id, at) => id <= write.ids[at - 1])) yield `the batch of ${name(write)} is out of order`;
  }

  const ended = placed.filter(({ endedAt }) => endedAt !== undefined).sort((a, b) => a.endedAt - b.endedAt);
  let next = 0;
  let highest;
  for (const write of placed.toSorted((a, b) => a.beganAt - b.beganAt)) {
    for (; ended[next]?.endedAt < write.beganAt; next++) {
      if (!highest || ended[next].ids.at(-1) > highest.ids.at(-1)) highest = ended[next];
    }
    if (highest?.ids.at(-1) > write.ids[0])
      yield `${name(write)} began after ${name(highest)} ended, but has a lower id`;
  }

  const turns = placed.filter(({ turn }) => turn !== undefined).sort((a, b) => a.turn - b.turn);
  for (const [at, write] of turns.entries()) {
    if (write.ids[0] < turns[at - 1]?.ids.at(-1)) yield `${name(write)} is ahead of an earlier update of the same row`;
  }
}

function* complete({ readers, log, trims }) {
  for (const { name, matches, events, gaps, refusal } of readers) {
    const due = new Set(log.filter(({ topic }) => matches.test(topic)).map(({ id }) => id));
    const seen = new Set();
    for (const { id } of events) {
      if (seen.has(id)) yield `${name} got ${id} twice`;
      else if (!due.has(id)) yield `${name} got ${id}, which is not in the log or does not match`;
      seen.add(id);
    }
    // A gap excuses what lies between the events on either side of it.
    const told = (id) => gaps.some(({ at }) => id > (events[at - 1]?.id ?? 0) && id < events[at]?.id);
    for (const id of due) if (!seen.has(id) && !told(id)) yield `${name} never got ${id}`;
    // No fault of the harness removes history. Only a short retention does.
    for (const { reason } of gaps) if (!trims || reason !== "trimmed") yield `${name} was told of a gap (${reason})`;
    if (refusal) yield `${name} got a status that ends an EventSource: ${refusal}`;
  }
}

function* durable({ writes }, logged) {
  for (const { events } of writes.filter(({ outcome }) => outcome === "committed")) {
    for (const { token, id } of events) {
      const found = logged.get(token);
      if (!found) yield `${token} was acknowledged, but is not in the log`;
      else if (id !== undefined && id !== found.id) yield `${token} was acknowledged as ${id}, but is ${found.id}`;
    }
  }
}

function* unblocked({ writes }) {
  for (const { events, refusal } of writes) if (refusal) yield `${events[0].token} failed for good: ${refusal}`;
}

function* exact({ writes, log, readers, handled }) {
  const sent = new Map(writes.flatMap(({ events }) => events.map((event) => [event.token, event])));
  for (const copy of [log, handled, ...readers.map(({ events }) => events)].flat()) {
    const original = sent.get(tokenOf(copy));
    if (copy.json !== original?.json || (copy.topic ?? original.topic) !== original.topic) {
      yield `${copy.json.slice(0, 80)} is not what was published`;
    }
  }
}

function* delivered({ log, handled, effects }) {
  for (const [queue, bound] of Object.entries(QUEUES)) {
    const runs = new Map(log.filter(({ topic }) => bound.test(topic)).map((event) => [tokenOf(event), []]));
    for (const run of handled.filter((each) => each.queue === queue)) {
      if (runs.has(run.token)) runs.get(run.token).push(run);
      else yield `${queue} delivered ${run.token}, which is not in the log or not bound`;
    }
    for (const [token, list] of runs) {
      list.sort((a, b) => a.startedAt - b.startedAt);
      if (list.length === 0) yield `${queue} never delivered ${token}`;
      // A run that starts after its own lease has ended held nothing.
      const held = list.filter(({ startedAt, heldUntil }) => startedAt < heldUntil);
      if (held.some((run, at) => run.startedAt < held[at - 1]?.heldUntil))
        yield `${queue} leased ${token} twice at once`;
    }
  }

  const counts = new Map(log.filter(({ topic }) => QUEUES.transactional.test(topic)).map((e) => [tokenOf(e), 0]));
  for (const token of effects) counts.set(token, counts.get(token) + 1);
  for (const [token, count] of counts) if (count !== 1) yield `the handler of ${token} took effect ${count} times`;
}

/** Processes that ended, and waits for progress that ran out. */
function* recovered({ mishaps }) {
  yield* mishaps;
}
