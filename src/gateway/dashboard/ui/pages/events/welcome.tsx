import { Action } from "../../parts/deeds.tsx";
import { Code } from "../../parts/json.tsx";
import { BASE } from "../../state/api.ts";
import { useSession } from "../../state/session.ts";

/** What an empty log shows: three ways to a first event. */
export function Welcome({ schema }: { schema: string }) {
  const { api } = useSession();
  const token = api.token === undefined ? "" : ' \\\n  -H "Authorization: Bearer $TOKEN"';
  const qualifier = schema === "pgcast" ? schema : `"${schema}"`;
  async function publish(): Promise<string> {
    await api.send("POST", "topics/hello.world", { from: "the dashboard" });
    return "Published hello.world.";
  }
  return (
    <div class="welcome">
      <h2>See your first event</h2>
      <p>This page is listening to every topic. Publish something, and it appears here as it commits.</p>
      <Action run={publish}>Publish a test event</Action>
      <Code label="From a terminal" text={`curl ${BASE}topics/orders.created -d '{"total":42}'${token}`} />
      <Code
        label="From SQL, in any transaction"
        text={`select ${qualifier}.publish('orders.created', '{"total":42}');`}
      />
      <Code label="From Node" text={`await bus.publish("orders.created", { total: 42 });`} />
    </div>
  );
}
