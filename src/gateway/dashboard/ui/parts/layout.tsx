import type { ComponentChildren } from "preact";
import { messageOf } from "../../../../model/errors.ts";
import { count } from "../format.ts";

interface Parent {
  children?: ComponentChildren;
}

export type Tone = "good" | "warn" | "bad" | "busy" | "plain";

/** A page's title, with its controls as children. */
export function Heading(props: Parent & { title: string; parent?: [string, string]; beside?: ComponentChildren }) {
  const { title, parent, beside, children } = props;
  return (
    <div class="heading">
      {parent && <a href={parent[1]}>{parent[0]}</a>}
      <h1>{title}</h1>
      {beside}
      <div class="controls">{children}</div>
    </div>
  );
}

export function Panel(props: Parent & { title: string; aside?: ComponentChildren; class?: string }) {
  return (
    <section class={`panel ${props.class ?? ""}`} aria-label={props.title}>
      <header>
        <h2>{props.title}</h2>
        <div class="controls">{props.aside}</div>
      </header>
      {props.children}
    </section>
  );
}

/** Each column is its title, then any classes after a "|": `n` for numbers, `wide` for what a phone leaves out. */
export function Table({ columns, children }: Parent & { columns: string[] }) {
  return (
    <div class="scroll">
      <table>
        <thead>
          <tr>
            {columns.map((column) => {
              const [title, classes] = column.split("|");
              return (
                <th key={column} scope="col" class={classes}>
                  <span>{title}</span>
                </th>
              );
            })}
          </tr>
        </thead>
        <tbody>{children}</tbody>
      </table>
    </div>
  );
}

/** Zeros fade, so that the eye finds what is there. */
export function Figure(props: { value: number | null | undefined; format?: typeof count; class?: string }) {
  const { value, format = count } = props;
  return <td class={`n ${value ? "" : "dim"} ${props.class ?? ""}`}>{format(value)}</td>;
}

/** Names and values. Those without a value are left out. */
export function Facts({ facts }: { facts: [string, ComponentChildren][] }) {
  return (
    <dl class="facts">
      {facts
        .filter(([, value]) => value != null && value !== false)
        .map(([name, value]) => (
          <div key={name}>
            <dt>{name}</dt>
            <dd>{value}</dd>
          </div>
        ))}
    </dl>
  );
}

/** Links that choose one view of a list. */
export function Tabs({
  label,
  tabs,
}: {
  label: string;
  tabs: { name: string; href: string; on: boolean; note?: string }[];
}) {
  return (
    <nav class="tabs" aria-label={label}>
      {tabs.map(({ name, href, on, note }) => (
        <a key={name} href={href} aria-current={on ? "true" : undefined}>
          {name} {note && <small>{note}</small>}
        </a>
      ))}
    </nav>
  );
}

export function Badge({ tone, children }: Parent & { tone: Tone }) {
  return <span class={`badge ${tone}`}>{children}</span>;
}

export function Empty({ children }: Parent) {
  return <p class="empty">{children}</p>;
}

export function Failure({ error, after }: { error: unknown; after?: string }) {
  return error ? (
    <p class="failure" role="alert">
      {messageOf(error)} {after}
    </p>
  ) : null;
}
