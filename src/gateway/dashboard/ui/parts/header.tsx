import { useEffect, useLayoutEffect, useState } from "preact/hooks";
import { BASE } from "../state/api.ts";
import { recall, remember } from "../state/storage.ts";

const SECTIONS = [
  ["", "Overview"],
  ["events", "Events"],
  ["queues", "Queues"],
  ["runs", "Runs"],
  ["schedules", "Schedules"],
  ["batches", "Batches"],
] as const;
const STATUS = { live: "Live", connecting: "Connecting", offline: "Reconnecting" };
const THEME_KEY = "pgcast theme";

interface Props {
  section: string;
  status: keyof typeof STATUS;
  onSignOut: (() => void) | undefined;
}

export function Header({ section, status, onSignOut }: Props) {
  useEffect(() => {
    document.title = `${SECTIONS.find(([word]) => word === section)?.[1] ?? "Not found"} · pgcast`;
  }, [section]);
  return (
    <header class="top">
      <button type="button" class="skip" onClick={() => document.querySelector("main")?.focus()}>
        Skip to content
      </button>
      <Brand />
      <nav aria-label="Sections">
        {SECTIONS.map(([word, name]) => (
          <a key={word} href={`#/${word}`} aria-current={word === section ? "page" : undefined}>
            {name}
          </a>
        ))}
      </nav>
      <div class="tools">
        <span class={`status ${status}`} role="status">
          {STATUS[status]}
        </span>
        <ThemeButton />
        {onSignOut && (
          <button type="button" class="quiet" onClick={onSignOut}>
            Sign out
          </button>
        )}
      </div>
    </header>
  );
}

export function Brand() {
  return (
    <span class="brand">
      <img src={`${BASE}dashboard/icon.svg`} alt="" width="22" height="22" />
      pgcast
    </span>
  );
}

/** Switches between light and dark. Switching back to the system's own choice follows the system again. */
function ThemeButton() {
  const [chosen, choose] = useState(recall("localStorage", THEME_KEY));
  useLayoutEffect(() => {
    document.documentElement.dataset.theme = chosen ?? "";
    remember("localStorage", THEME_KEY, chosen);
  }, [chosen]);
  function toggle(): void {
    const system = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
    const next = (chosen ?? system) === "dark" ? "light" : "dark";
    choose(next === system ? undefined : next);
  }
  return (
    <button type="button" class="quiet icon" aria-label="Switch between light and dark" onClick={toggle}>
      <svg viewBox="0 0 16 16" width="16" height="16" aria-hidden="true">
        <circle cx="8" cy="8" r="6.25" fill="none" stroke="currentColor" stroke-width="1.5" />
        <path d="M8 2a6 6 0 0 1 0 12z" fill="currentColor" />
      </svg>
    </button>
  );
}
