import { createContext } from "preact";
import { useContext } from "preact/hooks";
import type { Api } from "./api.ts";

/** Something that the user asks for. It resolves to the words that say how it went. */
export interface Deed {
  run(): Promise<string>;
  /** For what cannot be undone: asked first. */
  confirm?: { question: string; consequence: string; verb: string };
}

export interface Session {
  api: Api;
  perform(deed: Deed): Promise<void>;
}

export const SessionContext = createContext<Session | undefined>(undefined);

export function useSession(): Session {
  return useContext(SessionContext) as Session;
}
