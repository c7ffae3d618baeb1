export const PAGE = 25;

/** Links through a list that is newest first. `items` holds one more than a page if there are older ones. */
export function Pager({ items = [], query }: { items: { id: number }[] | undefined; query: URLSearchParams }) {
  const link = (before?: number): string => {
    const next = new URLSearchParams(query);
    if (before === undefined) next.delete("before");
    else next.set("before", String(before));
    return `${location.hash.split("?")[0]}?${next}`;
  };
  if (!query.has("before") && items.length <= PAGE) return null;
  return (
    <footer>
      {query.has("before") && <a href={link()}>Newest</a>}
      {items.length > PAGE && <a href={link(items[PAGE - 1]?.id)}>Older</a>}
    </footer>
  );
}

/** The query that fetches a page, with those of `names` that the address has. */
export function pageQuery(query: URLSearchParams, ...names: string[]): URLSearchParams {
  const kept = [...query].filter(([name, value]) => value && [...names, "before"].includes(name));
  return new URLSearchParams([...kept, ["limit", String(PAGE + 1)]]);
}
