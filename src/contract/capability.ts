// The `Store` of `@unkey/cache` has no capabilities, so a store written for it may use their names for anything. These
// types let such a store compile, while code that holds a `Store` still sees each capability with its exact type.
// test/drop-in/store-types.test.ts compiles both kinds of code. At run time, `guardDerived` tells them apart.

type CapabilityName =
  | "identity"
  | "keyspace"
  | "isLocal"
  | "immediate"
  | "getMany"
  | "setMany"
  | "clear"
  | "list"
  | "prune"
  | "backgroundWork";

/**
 * `TMember` for the type `Store`, and anything for a class that `implements` it. `TStore` is `this`, which in that
 * check is the class. Only `Store` itself has every name. TypeScript leaves a condition on a class's `this` undecided
 * unless it is an index, hence the table.
 */
export type Capability<TStore, TMember> = { declared: TMember; own: unknown }[TStore extends unknown
  ? [CapabilityName] extends [keyof TStore]
    ? "declared"
    : "own"
  : never];

type Widened<TArgs, TAny> = { [TAt in keyof TArgs]: TArgs[TAt] | TAny };

/**
 * A method that callers see as `(...args: TArgs) => TResult`, and that any method may be assigned to. In a call, the
 * two type parameters add nothing. In an assignment TypeScript takes them for `any`, but only if there are overloads.
 */
export interface Method<TArgs extends unknown[], TResult> {
  <TAny extends never = never, TRest extends [] = []>(
    ...args: [...Widened<TArgs, TAny>, ...TRest]
  ): TResult | TAny;
  <TAny extends never = never, TRest extends [] = []>(
    ...args: [...Widened<TArgs, TAny>, ...TRest]
  ): TResult | TAny;
}
