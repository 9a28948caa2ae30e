import type { BoundNamespace } from "../namespace.ts";

/**
 * A copy of a value if the namespace has a store with `clone`, and otherwise the value itself.
 *
 * The store copies what it keeps. But the engine also hands one loaded value to several callers, and to tiers that
 * encode it later. So a value is copied when it comes from a user and again when it goes to one.
 */
export function privateCopy({ clone }: BoundNamespace, value: unknown): unknown {
  if (!clone || value === undefined) return value;
  try {
    return clone(value);
  } catch {
    // The store fails in the same way when it is given the value, and that failure is the one to report.
    return value;
  }
}
