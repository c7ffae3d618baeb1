import type { ComponentChildren } from "preact";
import { useCallback, useEffect, useLayoutEffect, useRef, useState } from "preact/hooks";
import { messageOf } from "../../../../model/errors.ts";
import { type Deed, type Session, useSession } from "../state/session.ts";

const TOAST_MS = 5000;

type Question = NonNullable<Deed["confirm"]> & { answer(yes: boolean): void };

/** Runs deeds, and gives the dialog that asks before and the line that tells after. Both outlive the row that began them. */
export function useDeeds(onDone: () => void): { perform: Session["perform"]; overlay: ComponentChildren } {
  const [question, setQuestion] = useState<Question>();
  const [toast, setToast] = useState<{ text: string; failed: boolean }>();
  const done = useRef(onDone);
  done.current = onDone;

  const perform = useCallback(async ({ run, confirm }: Deed) => {
    if (confirm) {
      const yes = await new Promise<boolean>((answer) => setQuestion({ ...confirm, answer }));
      setQuestion(undefined);
      if (!yes) return;
    }
    try {
      setToast({ text: await run(), failed: false });
    } catch (error) {
      setToast({ text: messageOf(error), failed: true });
    }
    done.current();
  }, []);

  useEffect(() => {
    if (!toast || toast.failed) return;
    const timer = setTimeout(() => setToast(undefined), TOAST_MS);
    return () => clearTimeout(timer);
  }, [toast]);

  const overlay = (
    <>
      {question && <Confirmation {...question} />}
      <div class="toasts" aria-live="polite">
        {toast && (
          <p class={toast.failed ? "toast bad" : "toast"}>
            {toast.text}
            <button type="button" class="quiet" onClick={() => setToast(undefined)}>
              Dismiss
            </button>
          </p>
        )}
      </div>
    </>
  );
  return { perform, overlay };
}

/** Cancel comes first and so has the focus: a second Enter destroys nothing. */
function Confirmation({ question, consequence, verb, answer }: Question) {
  const dialog = useRef<HTMLDialogElement>(null);
  useLayoutEffect(() => dialog.current?.showModal(), []);
  return (
    <dialog
      ref={dialog}
      aria-label={question}
      onClose={({ currentTarget }) => answer(currentTarget.returnValue === "yes")}
    >
      <h2>{question}</h2>
      <p>{consequence}</p>
      <div class="controls">
        <button type="button" onClick={() => dialog.current?.close()}>
          Cancel
        </button>
        <button type="button" class="primary danger" onClick={() => dialog.current?.close("yes")}>
          {verb}
        </button>
      </div>
    </dialog>
  );
}

/** A button for a deed. While that runs it ignores clicks, but is not disabled, which would lose the focus. */
export function Action({ children, after, ...deed }: Deed & { children: ComponentChildren; after?: () => void }) {
  const { perform } = useSession();
  const [busy, setBusy] = useState(false);
  async function click(): Promise<void> {
    if (busy) return;
    setBusy(true);
    await perform(deed);
    setBusy(false);
    after?.();
  }
  return (
    <button type="button" class={deed.confirm && "danger"} aria-busy={busy} onClick={click}>
      {children}
    </button>
  );
}
