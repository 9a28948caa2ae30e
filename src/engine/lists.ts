// The engine works on lists of keys, and most of those lists have one member. These two functions save that case the
// allocations that would otherwise be a third of the time of a miss.

const EMPTY: never[] = [];

/** As `items.filter`. The result may be `items` itself, or a list that all callers share, so it must not be changed. */
export function filter<T>(items: T[], test: (item: T) => unknown): T[] {
  if (items.length !== 1) return items.filter(test);
  return test(items[0] as T) ? items : EMPTY;
}

/** As `items.push`, for a list that may not exist yet. `push` on an empty list reserves room for 17 members. */
export function append<T>(items: T[] | undefined, item: T): T[] {
  if (!items) return [item];
  items.push(item);
  return items;
}
