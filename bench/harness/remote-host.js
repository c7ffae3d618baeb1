// The child's side of `Trial.fork`: loads one module and answers calls to the object that it makes.
let target = {
  async load(module, input) {
    target = await (await import(module)).default(input);
    return Object.keys(target);
  },
};

process.on("message", async ({ id, method, args }) => {
  try {
    process.send({ id, value: await target[method](...args) });
  } catch (error) {
    process.send({ id, error: error.stack ?? String(error) });
  }
});

// Only an orderly exit writes the CPU profile.
for (const event of ["SIGTERM", "disconnect"]) process.on(event, () => process.exit());
