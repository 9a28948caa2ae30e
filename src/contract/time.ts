/** Milliseconds by name: `fresh: 5 * Time.Minute`. */
export const Time = {
  Millisecond: 1,
  Second: 1000,
  Minute: 60_000,
  Hour: 3_600_000,
  Day: 86_400_000,
  Week: 604_800_000,
} as const;
