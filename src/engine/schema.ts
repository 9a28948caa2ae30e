import { contentsOf, isEnvelope } from "../contract/envelope.ts";
import { failure } from "../contract/error.ts";
import type { Result } from "../contract/result.ts";
import type { Entry } from "../contract/store.ts";
import { withTimeout } from "../contract/timeouts.ts";

type Validation<TValue> =
  { readonly value: TValue; readonly issues?: undefined } | { readonly issues: readonly unknown[] };

/** The part of a Standard Schema (zod, valibot, ArkType, …) that the cache uses. */
export interface Schema<TValue> {
  readonly "~standard": {
    readonly validate: (value: unknown) => Validation<TValue> | Promise<Validation<TValue>>;
    readonly types?: { readonly output: TValue } | undefined;
  };
}

/** The schema's output for a value. The issues go into `cause`, because they quote the value. */
export async function conform(
  schema: Schema<unknown>,
  value: unknown,
  key: string,
  tier?: string,
  ms = Infinity,
): Promise<Result<unknown>> {
  let cause: unknown;
  try {
    const outcome = await withTimeout(schema["~standard"].validate(value), ms, () => ({
      issues: [`The schema took over ${ms} ms`],
    }));
    if (!outcome.issues) return { val: outcome.value };
    cause = outcome.issues;
  } catch (thrown) {
    cause = thrown;
  }
  return { err: failure("invalid_value", "The value does not fit the schema; see cause", key, tier, cause) };
}

/** What there is to compare in an object. Built-in types, such as `URL`, keep theirs out of sight. */
function membersOf(value: object): Record<string, unknown> {
  if (Symbol.iterator in value) return [...(value as unknown[])] as never;
  if (value instanceof Date) return [+value] as never;
  return (Object.prototype.toString.call(value) === "[object Object]" ? value : [`${value}`]) as never;
}

/** Whether `whole` has all that `part` has, unchanged. A value counts as the text that JSON makes of it. */
function covers(whole: unknown, part: unknown, path: unknown[] = []): boolean {
  if (part === undefined || Object.is(whole, part) || path.includes(part)) return true;
  if (!whole || !part || typeof whole !== "object" || typeof part !== "object")
    return (whole as Date | undefined)?.toJSON?.() === part;
  const [wholes, parts] = [membersOf(whole), membersOf(part)];
  return Object.getOwnPropertyNames(parts).every((name) =>
    covers(wholes[name], parts[name], [...path, part]),
  );
}

/**
 * An entry that was stored earlier, if it fits the schema. Its value was the schema's output then, so a
 * transform must not change it again. Where that cannot be told from an old value that needs mending,
 * the entry does not fit.
 */
export async function recheck(
  schema: Schema<unknown>,
  entry: Entry<unknown>,
  key: string,
  tier?: string,
  ms?: number,
): Promise<Result<Entry<unknown>>> {
  const { value } = contentsOf(entry);
  if (value === undefined) return { val: entry };
  const { val, err } = await conform(schema, value, key, tier, ms);
  if (err) return { err };
  // At most it has added defaults, and revived dates.
  if (covers(val, value))
    return { val: { ...entry, value: isEnvelope(entry.value) ? { ...entry.value, value: val } : val } };
  // It has only dropped members, or it changes whatever it is given.
  if (covers(value, val) || !covers((await conform(schema, val, key, tier, ms)).val, val))
    return { val: entry };
  return { err: failure("invalid_value", "The schema would change the stored value", key, tier) };
}
