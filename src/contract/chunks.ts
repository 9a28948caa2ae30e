/** Cuts a list into pieces of at most `size`, for a backend's batch limit. No items give no pieces. */
export const chunks = <T>(items: T[], size: number): T[][] =>
  Array.from({ length: Math.ceil(items.length / size) }, (_, at) => items.slice(at * size, (at + 1) * size));
