import { assertOption } from "../../contract/error.ts";

// All that the adapter needs of a Prisma client at run time. Prisma is never imported: each runtime has a build of its
// own, and only the user's client knows which. The members that start with `_` are private to Prisma, so they are
// read in this file alone, and `assertClient` refuses a client that lacks one.

export type Args = Record<string, unknown>;

/** What a query returns. It does nothing until it is awaited or put into a transaction. */
export interface LazyQuery<TResult = unknown> extends Promise<TResult> {
  requestTransaction(transaction: unknown): Promise<TResult>;
}

/** A model of a client, such as `prisma.user`. */
export interface Model {
  $name: string;
  /** The client as it was before its last extension. Inside a transaction, it is in that transaction too. */
  $parent: Record<string, Record<string, (args: unknown) => LazyQuery>>;
}

/** `$transaction([…])` is a batch. `$transaction(callback)` is interactive, and has the same `id` at every depth. */
export type Transaction = { kind: "batch"; lock: object } | { kind: "itx"; id: string };

/** What Prisma gives the `$allOperations` hook of an extension. */
export interface Operation {
  model: string;
  operation: string;
  /** A deep copy, in which the instances of the user's classes have become plain objects. */
  args: Args;
  query(args: Args): LazyQuery;
  __internalParams: { args?: Args; dataPath: string[]; transaction?: Transaction };
}

export interface DataModel {
  models: Record<string, { fields: { name: string; kind: string; type: string; relationName?: string }[] }>;
}

export interface Client {
  $extends(extension: object): Client;
  $transaction(this: Client, work: unknown, options?: unknown): Promise<unknown>;
  _runtimeDataModel: DataModel;
  _engineConfig: { inlineSchema: string };
  _globalOmit?: Record<string, object>;
  _extensions: { getAllComputedFields(model: string): Record<string, { needs: string[] }> | undefined };
  _requestHandler: { unpack(response: object, path: string[]): unknown };
  _createPrismaPromise(run: (transaction: Transaction) => Promise<Transaction>): Promise<Transaction>;
}

export function assertClient(value: unknown): asserts value is Client {
  const client = value as Partial<Client> | undefined;
  assertOption(
    client?.$extends &&
      client._runtimeDataModel?.models &&
      typeof client._engineConfig?.inlineSchema === "string" &&
      client._extensions?.getAllComputedFields &&
      client._requestHandler?.unpack &&
      client._createPrismaPromise,
    "the client that withCache extends",
    "a client of Prisma 7",
  );
}

/** The models and their fields. Every instance of a generated client has the same object. */
export const dataModelOf = (client: Client): DataModel => client._runtimeDataModel;

/** The text of the schema that the client was generated from. */
export const schemaTextOf = (client: Client): string => client._engineConfig.inlineSchema;

/**
 * The settings of a client that change which columns of a model a query fetches: its `omit` option, and what the
 * computed fields of its result extensions need.
 */
export function columnSettingsOf(client: Client, model: string): object | undefined {
  const omit = client._globalOmit?.[model.charAt(0).toLowerCase() + model.slice(1)];
  const computed = client._extensions.getAllComputedFields(model);
  const needs = Object.entries(computed ?? {}).map(([field, { needs }]) => ({ field, needs }));
  return omit || needs.length ? { model, omit, needs } : undefined;
}

/** An instance of the client's own `Decimal` class, made as Prisma makes those of a result. */
export const decimalOf = (client: Client, value: string): unknown =>
  client._requestHandler.unpack({ result: { $type: "Decimal", value } }, []);

/** The id of the transaction whose callback was given `client`. No query is sent. */
export async function transactionIdOf(client: Client): Promise<string> {
  const transaction = await client._createPrismaPromise(async (own) => own);
  return (transaction as { id: string }).id;
}

export const transactionOf = (operation: Operation): Transaction | undefined =>
  operation.__internalParams.transaction;

/** The part of the result that the fluent API asks for: `["select", "posts"]` for `findUnique(…).posts()`. */
export const fluentPathOf = (operation: Operation): string[] => operation.__internalParams.dataPath;

/** The arguments as they were before Prisma copied them, with the user's own objects and their `toJSON` methods. */
export const originalArgsOf = (operation: Operation): Args => operation.__internalParams.args ?? {};

/** Whether a value is a `Decimal` by Prisma's own rule, which also accepts those of other copies of decimal.js. */
export function isDecimal(value: object): value is { toFixed(): string; valueOf(): string } {
  const { s, e, toFixed } = value as Record<string, unknown>;
  return typeof toFixed === "function" && typeof s === "number" && typeof e === "number";
}

/** The name of a value that has a meaning of its own in arguments: `DbNull`, `skip`, or a field such as `Post.likes`. */
export function specialNameOf(value: object): string | undefined {
  const { _getName, ifUndefined, _toGraphQLInputType, modelName, name } = value as Record<string, unknown>;
  if (typeof _getName === "function") return _getName.call(value);
  if (typeof ifUndefined === "function") return "skip";
  return typeof _toGraphQLInputType === "function" ? `${modelName}.${name}` : undefined;
}
