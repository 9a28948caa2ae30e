const NONE: never[] = [];

/**
 * `filter` for the read path, where most lists hold one key: such a list is not copied. The result
 * may be `items` itself or a list that all callers share, so it is never changed.
 */
export const only = <T>(items: T[], test: (item: T) => unknown): T[] =>
  items.length !== 1 ? items.filter(test) : test(items[0] as T) ? items : NONE;
