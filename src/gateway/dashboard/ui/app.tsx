import { useEffect, useMemo, useState } from "preact/hooks";
import { hasCode } from "../../../model/errors.ts";
import { Page } from "./pages/page.tsx";
import { SignIn } from "./pages/sign-in.tsx";
import { useDeeds } from "./parts/deeds.tsx";
import { Header } from "./parts/header.tsx";
import { Failure } from "./parts/layout.tsx";
import { Api } from "./state/api.ts";
import { type Place, usePlace } from "./state/place.ts";
import { usePoll } from "./state/poll.ts";
import { SessionContext } from "./state/session.ts";
import { keepToken, takeToken } from "./state/token.ts";
import { Trend } from "./state/trend.ts";

export function App() {
  const [api, setApi] = useState(() => new Api(takeToken()));
  const [refusal, setRefusal] = useState<unknown>();
  const place = usePlace();

  function signIn(token: string | undefined): void {
    keepToken(token);
    setApi(new Api(token));
    setRefusal(undefined);
  }

  useEffect(() => {
    if (location.hash.startsWith("#token=")) signIn(takeToken());
  });

  if (refusal) return <SignIn refusal={refusal} tried={api.token !== undefined} onToken={signIn} />;
  return <Dashboard api={api} place={place} onRefusal={setRefusal} onSignOut={() => signIn(undefined)} />;
}

interface Props {
  api: Api;
  place: Place;
  onRefusal(error: unknown): void;
  onSignOut(): void;
}

function Dashboard({ api, place, onRefusal, onSignOut }: Props) {
  const { value: trend, error, refresh } = usePoll<Trend>(api, 1000, (last) => Trend.load(api, last));
  const { perform, overlay } = useDeeds(refresh);
  const session = useMemo(() => ({ api, perform }), [api, perform]);
  const refused = hasCode(error, "unauthorized") || hasCode(error, "forbidden");
  useEffect(() => {
    if (refused) onRefusal(error);
  }, [refused, error, onRefusal]);

  // A link that was followed may be gone with its page, and the keyboard's place with it.
  const route = place.words.join("/");
  useEffect(() => {
    scrollTo(0, 0);
    if (trend && document.activeElement === document.body)
      document.querySelector("main")?.focus({ preventScroll: true });
  }, [route]);

  return (
    <SessionContext.Provider value={session}>
      <Header
        section={place.words[0] ?? ""}
        status={error ? "offline" : trend ? "live" : "connecting"}
        onSignOut={api.token === undefined ? undefined : onSignOut}
      />
      <main tabIndex={-1}>
        {!refused && <Failure error={error} after={trend && "What you see is out of date."} />}
        {trend && <Page place={place} trend={trend} />}
      </main>
      {overlay}
    </SessionContext.Provider>
  );
}
