import { useEffect, useState } from "preact/hooks";

/** Where the user is. It lives in the fragment, so that every view has a link under any mount prefix. */
export interface Place {
  words: string[];
  query: URLSearchParams;
}

export function usePlace(): Place {
  const [hash, setHash] = useState(location.hash);
  useEffect(() => {
    const follow = () => setHash(location.hash);
    addEventListener("hashchange", follow);
    follow();
    return () => removeEventListener("hashchange", follow);
  }, []);
  const [, route = "", query] = /^#\/([^?]*)\??(.*)/.exec(hash) ?? [];
  return { words: route.split("/").map(decode), query: new URLSearchParams(query) };
}

function decode(word: string): string {
  try {
    return decodeURIComponent(word);
  } catch {
    return word;
  }
}
