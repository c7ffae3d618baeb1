/**
 * @typedef {object} Target
 * @property {string} label
 * @property {string} metric
 * @property {string} [of] The contender that is judged. Default "pgcast".
 * @property {string} [beside] The contender to divide by. Without one, the metric itself is judged.
 * @property {string} [variant]
 * @property {number} [atLeast]
 * @property {number} [atMost] With neither bound, the ratio is only reported, and higher is better.
 * @property {boolean} [headline] Repeat it in the README.
 */

/** Each target whose contenders ran, with its measured `value` and, if it has a bound, whether it was `met`. */
export function judge(targets, rows) {
  return targets.flatMap((target) => {
    const { metric, of = "pgcast", beside, variant = "", atLeast, atMost } = target;
    const mean = (name) => rows.find((row) => row.contender === name && row.variant === variant)?.metrics[metric].mean;
    const [ours, theirs] = [mean(of), beside ? mean(beside) : 1];
    if (ours === undefined || theirs === undefined) return [];
    const value = ours / theirs;
    const bounded = atLeast !== undefined || atMost !== undefined;
    return [
      { ...target, value, met: bounded ? value >= (atLeast ?? -Infinity) && value <= (atMost ?? Infinity) : null },
    ];
  });
}
