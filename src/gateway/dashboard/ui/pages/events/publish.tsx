import { useState } from "preact/hooks";
import { parseJson } from "../../../../../model/json-text.ts";
import { Failure, Panel } from "../../parts/layout.tsx";
import { useSession } from "../../state/session.ts";

export function Publish() {
  const { api } = useSession();
  const [outcome, setOutcome] = useState<{ id?: number; error?: unknown } | "busy">({});

  async function submit(form: HTMLFormElement): Promise<void> {
    if (outcome === "busy") return;
    const fields = new FormData(form);
    const field = (name: string) => String(fields.get(name)).trim();
    setOutcome("busy");
    try {
      parseJson(field("data"), "The data");
      const headers = field("headers") ? parseJson(field("headers"), "Headers") : undefined;
      const envelope = JSON.stringify({ topic: field("topic"), key: field("key") || undefined, headers });
      // The data goes as it was typed, so that its numbers keep their digits.
      const { ids } = await api.send<{ ids: number[] }>(
        "POST",
        "events",
        `${envelope.slice(0, -1)},"data":${field("data")}}`,
      );
      setOutcome({ id: ids[0] });
    } catch (error) {
      setOutcome({ error });
    }
  }

  const { id, error } = outcome === "busy" ? {} : outcome;
  return (
    <Panel title="Publish">
      <form
        class="form"
        autocapitalize="off"
        spellcheck={false}
        onSubmit={(event) => {
          event.preventDefault();
          void submit(event.currentTarget);
        }}
      >
        <label>
          Topic
          <input name="topic" class="mono" required placeholder="orders.created" />
        </label>
        <label>
          Data
          <textarea name="data" class="mono" required rows={3} placeholder='{"total": 42}' />
        </label>
        <details>
          <summary>Headers and key</summary>
          <label>
            Headers
            <input name="headers" class="mono" placeholder='{"source": "dashboard"}' />
          </label>
          <label>
            Idempotency key
            <input name="key" class="mono" />
          </label>
        </details>
        <Failure error={error} />
        <div class="controls">
          <button type="submit" class="primary" aria-busy={outcome === "busy"}>
            Publish
          </button>
          <output class="dim">{id && `Published as ${id}`}</output>
        </div>
      </form>
    </Panel>
  );
}
