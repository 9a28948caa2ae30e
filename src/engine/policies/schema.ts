import { contentsOf, isEnvelope } from "../../contract/envelope.ts";
import { failure } from "../../contract/error.ts";
import type { Result } from "../../contract/result.ts";
import type { Entry } from "../../contract/store.ts";
import { withTimeout } from "../../contract/timeouts.ts";

type Validation<TValue> =
  { readonly value: TValue; readonly issues?: undefined } | { readonly issues: readonly unknown[] };

/** The part of a Standard Schema (zod, valibot, ArkType, …) that the cache uses. */
export interface Schema<TValue> {
  readonly "~standard": {
    readonly validate: (value: unknown) => Validation<TValue> | Promise<Validation<TValue>>;
    readonly types?: { readonly output: TValue } | undefined;
  };
}

/** Where a value came from, for the error, and how long its schema may take. */
interface SchemaCheck {
  key: string;
  tier?: string;
  timeout?: number;
}

/** The schema's output for a value. The issues go into `cause`, because they quote the value. */
export async function applySchema(
  schema: Schema<unknown>,
  value: unknown,
  { key, tier, timeout = Infinity }: SchemaCheck,
): Promise<Result<unknown>> {
  let cause: unknown;
  try {
    const outcome = await withTimeout(schema["~standard"].validate(value), timeout, () => ({
      issues: [`The schema took over ${timeout} ms`],
    }));
    if (!outcome.issues) return { val: outcome.value };
    cause = outcome.issues;
  } catch (thrown) {
    cause = thrown;
  }
  return { err: failure("invalid_value", "The value does not fit the schema; see cause", key, tier, cause) };
}

/**
 * Checks an entry from a shared tier against the schema.
 *
 * The stored value was the schema's output when it was loaded. A transform must not run on it a second time, or a
 * price in cents would be multiplied by 100 again. But a value that an older deployment stored may need the
 * schema's defaults. So the stored value and the new output are compared, to tell the two cases apart.
 */
export async function checkStoredEntry(
  schema: Schema<unknown>,
  entry: Entry<unknown>,
  where: SchemaCheck,
): Promise<Result<Entry<unknown>>> {
  const stored = contentsOf(entry).value;
  if (stored === undefined) return { val: entry };
  const { val: output, err } = await applySchema(schema, stored, where);
  if (err) return { err };

  // The schema has at most added defaults and revived dates, so its output is the better value.
  if (includesAllOf(output, stored)) {
    return { val: { ...entry, value: isEnvelope(entry.value) ? { ...entry.value, value: output } : output } };
  }
  // It has only dropped members.
  if (includesAllOf(stored, output)) return { val: entry };
  // It changes its own output too, so it is a transform, and the stored value has been through it already.
  const { val: secondOutput } = await applySchema(schema, output, where);
  if (!includesAllOf(secondOutput, output)) return { val: entry };

  return { err: failure("invalid_value", "The schema would change the stored value", where.key, where.tier) };
}

/** Whether `whole` has all that `part` has, unchanged. A date counts as the text that JSON makes of it. */
function includesAllOf(whole: unknown, part: unknown, ancestors: unknown[] = []): boolean {
  if (part === undefined || Object.is(whole, part) || ancestors.includes(part)) return true;
  if (!whole || !part || typeof whole !== "object" || typeof part !== "object") {
    return (whole as Date | undefined)?.toJSON?.() === part;
  }
  const wholeMembers = membersOf(whole);
  const partMembers = membersOf(part);
  return Object.getOwnPropertyNames(partMembers).every((name) =>
    includesAllOf(wholeMembers[name], partMembers[name], [...ancestors, part]),
  );
}

/** What there is to compare in an object. Built-in types, such as `URL`, keep theirs out of sight. */
function membersOf(value: object): Record<string, unknown> {
  if (Symbol.iterator in value) return [...(value as unknown[])] as never;
  if (value instanceof Date) return [+value] as never;
  return (Object.prototype.toString.call(value) === "[object Object]" ? value : [`${value}`]) as never;
}
