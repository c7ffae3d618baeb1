import { within } from "../load/waiting.js";

/** The parent's side of `Trial.fork`; remote-host.js is the child's. */
export async function remoteObject(owner, child, module, input) {
  const pending = new Map();
  let calls = 0;
  child.on("message", ({ id, value, error }) => {
    const { resolve, reject } = pending.get(id);
    pending.delete(id);
    if (error) reject(new Error(error));
    else resolve(value);
  });

  const died = child.ended.then(() => Promise.reject(child.failure()));
  const call = (method, ...args) => {
    const answer = new Promise((resolve, reject) => pending.set(++calls, { resolve, reject }));
    child.send({ id: calls, method, args });
    return Promise.race([answer, died]);
  };

  const methods = await call("load", module, input);
  if (methods.includes("close")) {
    owner.defer(() => child.connected && pending.size === 0 && within(15_000, "Closing", call("close")));
  }
  return Object.fromEntries(methods.map((method) => [method, (...args) => call(method, ...args)]));
}
