/** Shows what is running: on one line in a terminal, and a line a step in a log. */
export function createProgress(stream) {
  const clear = () => stream.isTTY && stream.write("\r\x1b[K");
  const say = (text) => {
    clear();
    stream.write(`${text}\n`);
  };
  const step = (text) => (stream.isTTY ? stream.write(`\r\x1b[K${text.slice(0, stream.columns - 1)}`) : say(text));
  return { step, say, clear };
}
