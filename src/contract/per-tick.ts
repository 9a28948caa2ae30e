/** Keeps the calls that are merged from growing too large for the backend. */
interface SizeLimit<TItem> {
  most: number;
  sizeOf(item: TItem): number;
}

interface Batch<TItem, TResult> {
  items: TItem[];
  size: number;
  results: Promise<TResult[]>;
}

/**
 * Makes a function whose calls of one tick share one call of `run`. A tick never spans two requests of a Worker, so
 * no request comes to depend on another's I/O.
 *
 * @param run Gives one result for each item, in their order. If it rejects, so does each call.
 */
export function mergePerTick<TItem, TResult>(
  run: (items: TItem[]) => Promise<TResult[]>,
  limit?: SizeLimit<TItem>,
): (item: TItem) => Promise<TResult> {
  let open: Batch<TItem, TResult> | undefined;

  function startBatch(): Batch<TItem, TResult> {
    const items: TItem[] = [];
    const results = Promise.resolve().then(() => {
      if (open?.items === items) open = undefined;
      return run(items);
    });
    return { items, size: 0, results };
  }

  return (item) => {
    const size = limit?.sizeOf(item) ?? 0;
    if (!open || (limit && open.size + size > limit.most)) open = startBatch();
    open.size += size;
    const at = open.items.push(item) - 1;
    return open.results.then((results) => results[at] as TResult);
  };
}
