import type { Tone } from "./layout.tsx";

/** Shares of a whole as one bar. It repeats numbers that stand beside it, so screen readers skip it. */
export function Meter({ whole, parts }: { whole: number; parts: [Tone, number][] }) {
  return (
    <span class="meter" aria-hidden="true">
      {parts.map(
        ([tone, value]) => value > 0 && <i key={tone} class={tone} style={{ width: `${(100 * value) / whole}%` }} />,
      )}
    </span>
  );
}
