/*
 * A `Map` has one table, whichever copies of this package use it. With two, a removal through one copy
 * would leave the value in the other. Version 1 of the table is a tuple of functions, so whichever
 * version comes to a `Map` first keeps the entries, and the other reaches them through an adapter.
 */
import type { Entry } from "../../src/contract/store.ts";
import { budgetLimit } from "./budget.ts";
import { createTable, type OnEvict, type Table } from "./table.ts";

/** Symbols on the `Map`, because a `WeakMap` would belong to one copy. The number is the table's version. */
const TABLE = Symbol.for("cairn-cache.table.2");
const TABLE_V1 = Symbol.for("cairn-cache.1");

type TableV1 = [
  get: Table["get"],
  remove: Table["remove"],
  sweep: Table["sweep"],
  set: (
    namespace: string,
    key: string,
    entry: Entry<unknown>,
    size: number,
    maxItems: number,
    maxBytes: number,
    onEvict: OnEvict,
  ) => void,
  addresses: () => [namespace: string, key: string][],
];

const asV1 = (table: Table): TableV1 => [
  table.get,
  table.remove,
  table.sweep,
  (namespace, key, entry, size, maxItems, maxBytes, onEvict) =>
    table.set(namespace, key, entry, size, { maxItems, maxBytes, onEvict }),
  () => table.addresses().map(({ namespace, key }) => [namespace, key]),
];

/** Version 1 knows neither costs nor the shared budget, so it may fill a budget by itself. */
const fromV1 = ([get, remove, sweep, set, addresses]: TableV1): Table => ({
  get,
  remove,
  sweep,
  set: (namespace, key, entry, size, { maxItems, maxBytes, onEvict, usesBudget }) =>
    set(namespace, key, entry, size, maxItems, usesBudget ? budgetLimit() : maxBytes, onEvict),
  addresses: () => addresses().map(([namespace, key]) => ({ namespace, key })),
});

/** The table of a `Map`, made on first use. */
export function tableOf(map: Map<string, unknown> & { [TABLE]?: Table; [TABLE_V1]?: TableV1 }): Table {
  if (map[TABLE]) return map[TABLE];
  const older = map[TABLE_V1];
  const table = older ? fromV1(older) : createTable(map);
  Object.defineProperty(map, TABLE, { value: table });
  Object.defineProperty(map, TABLE_V1, { value: older ?? asV1(table) });
  return table;
}
