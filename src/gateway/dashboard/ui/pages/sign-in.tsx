import { useEffect, useRef } from "preact/hooks";
import { hasCode } from "../../../../model/errors.ts";
import { Brand } from "../parts/header.tsx";
import { Failure } from "../parts/layout.tsx";

interface Props {
  refusal: unknown;
  /** Whether it was a token that was refused. */
  tried: boolean;
  onToken(token: string): void;
}

export function SignIn({ refusal, tried, onToken }: Props) {
  const field = useRef<HTMLInputElement>(null);
  useEffect(() => field.current?.focus(), []);
  // That a token is needed is what the form says already. An application's own login has other words.
  const plain = !tried && hasCode(refusal, "unauthorized") && refusal.message.startsWith("A token is needed");
  return (
    <main class="sign-in">
      <form
        class="panel form"
        onSubmit={(event) => {
          event.preventDefault();
          onToken(field.current?.value.trim() ?? "");
        }}
      >
        <Brand />
        <h1>Sign in to the dashboard</h1>
        <Failure error={plain ? undefined : refusal} />
        <label>
          Admin token
          <input ref={field} type="password" required autocomplete="off" pattern="\s*[!-~]+\s*" title="One token" />
        </label>
        <button type="submit" class="primary">
          Sign in
        </button>
        <p class="hint">
          Make one with <code>pgcast token --admin</code>. It is kept in this tab alone.
        </p>
      </form>
    </main>
  );
}
