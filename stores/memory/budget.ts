/*
 * The bytes that all stores without caps may hold together. They share one heap, so a budget for each
 * would not save an application that has many namespaces.
 *
 * Each table has an account. A write that would pass the budget first evicts, from its own table or from
 * another. The one that gives way has more bytes held, multiplied by the writes since its own last one. A table
 * that is short of room misses and writes again, so room moves to where it is used.
 */
import { sharedByCopies } from "../../src/contract/copies.ts";

const MEBIBYTE = 2 ** 20;
/** The memory of a Worker, which stands for every runtime that does not tell its own. */
const ASSUMED_HEAP = 128 * MEBIBYTE;
/** The rest is for the application, for the collector, and for what the estimate cannot see. */
const SHARE_OF_HEAP = 1 / 5;
/** Any heap has room for this much. Asking for its size takes milliseconds, which a cold start is spared. */
const ALWAYS_FITS = 4 * MEBIBYTE;
/** The most of the budget that one entry counts for, so that a huge value leaves some room to the others. */
const LARGEST_SHARE = 3 / 4;
/** A table that holds less is left alone. Emptying it would free little more than its own upkeep. */
const SMALL_TABLE = 16 * 1024;

/** Evicts an entry from a table, and gives the bytes that the table still holds. */
type Shrink = () => number;

interface Account {
  /** What the table held when it last wrote or shrank, or 0 if that was little. */
  bytes: number;
  /** The budget's count of writes at the table's last write. */
  lastWrite: number;
  /** Weak, so that a `Map` which the user drops is collected with its entries. */
  table?: { deref(): { shrink?: Shrink | undefined } | undefined };
}

interface Budget {
  /** The accounts that hold bytes, in the order in which they are asked to give way. */
  accounts: Set<Account>;
  bytes: number;
  writes: number;
  limit?: number;
}

const budget = /* @__PURE__ */ sharedByCopies<Budget>("memory-budget.1", () => ({
  accounts: new Set(),
  bytes: 0,
  writes: 0,
}));

/** The members of Node's `process` that Deno and Bun have too. */
type Process = { getBuiltinModule(name: "v8"): { getHeapStatistics(): { heap_size_limit: number } } };

function heapLimit(): number {
  try {
    const v8 = (globalThis as unknown as { process: Process }).process.getBuiltinModule("v8");
    return v8.getHeapStatistics().heap_size_limit || ASSUMED_HEAP;
  } catch {
    return ASSUMED_HEAP;
  }
}

/** The size of the budget in bytes. */
export function budgetLimit(): number {
  budget.limit ??= heapLimit() * SHARE_OF_HEAP;
  return budget.limit;
}

/** What an entry of this size counts for. One that is larger than the budget is still kept. */
export function countedSize(size: number): number {
  if (size < ALWAYS_FITS) return size;
  // An estimate that overflowed is `NaN`, which would spoil every sum from then on.
  return Math.floor(Math.min(size || Infinity, budgetLimit() * LARGEST_SHARE));
}

function settle(account: Account, bytes: number): void {
  const counted = bytes < SMALL_TABLE ? 0 : bytes;
  budget.bytes += counted - account.bytes;
  if (!counted) budget.accounts.delete(account);
  else if (!account.bytes) budget.accounts.add(account);
  account.bytes = counted;
}

/** The higher this is, the sooner a table gives way. */
const surplusOf = (account: Account) => account.bytes * (1 + budget.writes - account.lastWrite);

/** Evicts one entry, of the writer or of the other table whose turn it is. */
function evictFor(writer: Account): void {
  const [first = writer, second = first] = budget.accounts;
  const next = first === writer ? second : first;
  if (budget.accounts.delete(next)) budget.accounts.add(next);
  const giver = surplusOf(next) > surplusOf(writer) ? next : writer;
  const table = giver.table?.deref();
  settle(giver, table?.shrink?.() ?? 0);
  // A weak reference holds its target until the event loop turns, which a loop of `await`s can put off for long.
  if (table && !giver.bytes) table.shrink = undefined;
}

/** Opens a table's account, and gives the function that makes room before each of its writes. */
export function openAccount(heldBytes: () => number, shrink: Shrink): (size: number) => void {
  const account: Account = { bytes: 0, lastWrite: 0 };
  const table: { shrink?: Shrink | undefined } = {};

  return (size) => {
    account.lastWrite = ++budget.writes;
    settle(account, heldBytes());
    while (budget.bytes && budget.bytes + size > ALWAYS_FITS && budget.bytes + size > budgetLimit()) {
      evictFor(account);
    }
    settle(account, heldBytes() + size);
    if (!account.bytes) return;
    table.shrink = shrink;
    // Workers with an old compatibility date have no `WeakRef`. There a dropped `Map` stays until
    // the budget needs its room.
    account.table ??= typeof WeakRef === "function" ? new WeakRef(table) : { deref: () => table };
  };
}
