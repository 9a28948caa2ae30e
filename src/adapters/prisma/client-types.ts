// biome-ignore lint/suspicious/noTsIgnore: Prisma is an optional peer, so this is an error only where it is missing
/** @ts-ignore Without Prisma, these types are `any`. */
import type * as Prisma from "@prisma/client/runtime/client";
import type { CACHEABLE } from "./read-methods.ts";
import type { AccelerateInvalidateInput, AcceleratePromise, PrismaCacheStrategy } from "./types.ts";

// The types that the extension adds to a client. They end up in the declarations of every project that exports its
// client, so each must be one that the entry point exports, or an alias that this file keeps to itself.

type Nothing = Record<never, never>;

/** Prisma's description of all the types of a client: its models, their operations, and its `omit` option. */
type TypeMapOf<TClient> = TClient extends {
  $extends: Prisma.ExtendsHook<"extends", infer _Callback, infer _Extensions, infer TTypeMap>;
}
  ? TTypeMap
  : UnknownTypeMap;

/** For an extension that is made before it is known which client it is for. It knows of no `omit` and no relations. */
type UnknownTypeMap = {
  globalOmitOptions: Nothing;
  model: Record<string, { payload: { objects: Nothing } }>;
};

/** `TArgs` must have no constraint. With one that depends on the model, TypeScript loses `include` and literals. */
type ArgsOf<TModel, TArgs, TOperation extends Prisma.Operation> = Prisma.Exact<
  TArgs,
  Prisma.Args<TModel, TOperation> & PrismaCacheStrategy
>;

/** The relations of a query for one row, as in `findUnique(…).posts()`. */
type FluentApiOf<
  TTypeMap extends Prisma.TypeMapDef,
  TModel,
  TOperation extends Prisma.Operation,
> = TOperation extends `find${"Unique" | "First"}${string}`
  ? Prisma.DynamicModelExtensionFluentApi<
      TTypeMap,
      Prisma.Payload<TModel>["name"],
      TOperation,
      Prisma.DynamicModelExtensionFnResultNull<TOperation>
    >
  : unknown;

type Query<
  TTypeMap extends Prisma.TypeMapDef,
  TModel,
  TArgs,
  TOperation extends Prisma.Operation,
> = AcceleratePromise<
  Prisma.GetResult<Prisma.Payload<TModel>, TArgs, TOperation, TTypeMap["globalOmitOptions"]>
> &
  FluentApiOf<TTypeMap, TModel, TOperation>;

type NeedsArgs = "findUnique" | "findUniqueOrThrow" | "aggregate" | "groupBy";

/**
 * The type of a model's read method. It is exported only so that TypeScript can name it in your declarations.
 *
 * @example
 * export const prisma = new PrismaClient({ adapter }).$extends(withCache()); // with "declaration": true
 */
export type CachedReadMethod<TTypeMap extends Prisma.TypeMapDef, TOperation extends Prisma.Operation> = <
  TModel,
  TArgs,
>(
  this: TModel,
  ...args: TOperation extends NeedsArgs
    ? [args: ArgsOf<TModel, TArgs, TOperation>]
    : [args?: ArgsOf<TModel, TArgs, TOperation>]
) => Query<TTypeMap, TModel, TArgs, TOperation>;

/** `prisma.$accelerate`. Each method rejects with a `CacheError` if the cache could not be told. */
type AccelerateMethods = {
  /** Drops the results that have any of these tags. */
  invalidate(input: AccelerateInvalidateInput): Promise<{ requestId: string }>;
  /** Drops every result of this client's `name`. */
  invalidateAll(): Promise<{ requestId: string }>;
};

/**
 * What `withCache` gives. Prisma reads the types that an extension adds from `extArgs`.
 *
 * @example
 * const prisma = new PrismaClient({ adapter }).$extends(withCache());
 */
export type CacheExtension<TClient> = (client: TClient) => {
  $extends: {
    extArgs: Prisma.InternalArgs<
      Nothing,
      {
        $allModels: {
          [TOperation in (typeof CACHEABLE)[number]]: CachedReadMethod<TypeMapOf<TClient>, TOperation>;
        };
      },
      Nothing,
      { $accelerate: AccelerateMethods }
    >;
  };
};
