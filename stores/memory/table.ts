/*
 * The entries behind one `Map`. Each has a slot in a few arrays without gaps, which take less memory than
 * an object for each entry and can be sampled. The `Map` gives the slot of a key.
 *
 * The key in the `Map` is the bare key, because joining it to the namespace would double the cost of a
 * hit. If another namespace already has that key, it is put in a `String` object, which is unique.
 *
 * The `Map` is the user's and has the last word: a slot that it does not point to is no entry, and
 * whatever else it holds is left alone.
 */
import { contentsOf } from "../../src/contract/envelope.ts";
import { fnv1a } from "../../src/contract/hash.ts";
import type { Entry } from "../../src/contract/store.ts";
import { openAccount } from "./budget.ts";
import type { MemoryStoreConfig } from "./config.ts";
import { createPolicy } from "./policy.ts";

export type OnEvict = MemoryStoreConfig["onEvict"];

/** The options of the store that writes. Stores on one `Map` may differ in them. */
export interface Limits {
  maxItems: number;
  maxBytes: number;
  onEvict: OnEvict;
  /** Whether the entries count towards the budget that all stores without caps share. */
  usesBudget?: boolean;
}

/** Other copies of the package call this too, so a change of shape needs a new version in `table-of.ts`. */
export interface Table {
  /** The entry, dead or not, in a new object. Counts as a use unless `isPeek`. */
  get(namespace: string, key: string, isPeek?: boolean): Entry<unknown> | undefined;
  /** Replaces the entry; a dead one only removes. It makes room first, so it is never its own victim. */
  set(
    namespace: string,
    key: string,
    entry: Entry<unknown>,
    size: number,
    limits: Limits,
    cost?: number,
  ): void;
  /** Removes the entry. With `onEvict` it is reported as expired. */
  remove(namespace: string, key: string, onEvict?: OnEvict): void;
  /** Frees and counts the dead entries among the next `steps`, or among all. */
  sweep(now: number, onEvict: OnEvict, steps?: number): number;
  /** The namespace and key of every slot at this moment. */
  addresses(): { namespace: string; key: string }[];
}

// A slot's fields lie side by side, so that a hit touches few lines of the CPU's cache.
const FIELDS = 3;
// The fields in `references`.
const MAP_KEY = 0;
const NAMESPACE = 1;
const VALUE = 2;
// The fields in `numbers`. An array of numbers alone holds them without an allocation for each.
const FRESH_UNTIL = 0;
const STALE_UNTIL = 1;
const SIZE = 2;

/** The slots that a write checks for dead entries. They go faster than writes add them, without a timer. */
const SWEEP_STEPS = 16;

export function createTable(map: Map<unknown, unknown>): Table {
  const references: unknown[] = [];
  const numbers: number[] = [];
  /** By namespace and key, the `String` objects that stand in the `Map` for keys that were taken. */
  const boxedKeys = new Map<string, Map<string, unknown>>();
  const sizeAt = (slot: number) => numbers[slot * FIELDS + SIZE] as number;
  const policy = createPolicy(sizeAt);
  const { recordHit } = policy;
  let count = 0;
  let bytes = 0;
  let lastSwept = 0;
  /** Hears of the evictions that other tables' writes cause here. */
  let onBudgetEvict: OnEvict;

  const namespaceAt = (slot: number) => references[slot * FIELDS + NAMESPACE] as string;
  const mapKeyAt = (slot: number) => references[slot * FIELDS + MAP_KEY];
  /** False once the user has deleted the slot's key from the `Map`. */
  const isInMap = (slot: number) => map.get(mapKeyAt(slot)) === slot;

  const findBoxed = (namespace: string, key: string) => {
    const boxed = boxedKeys.get(namespace)?.get(key);
    return (boxed && map.get(boxed)) as number | undefined;
  };

  const find = (namespace: string, key: string) => {
    const slot = map.get(key);
    return typeof slot === "number" &&
      references[slot * FIELDS + MAP_KEY] === key &&
      references[slot * FIELDS + NAMESPACE] === namespace
      ? slot
      : findBoxed(namespace, key);
  };

  const get: Table["get"] = (namespace, key, isPeek) => {
    const slot = find(namespace, key);
    if (slot === undefined) return;
    if (!isPeek) recordHit(slot);
    return {
      value: references[slot * FIELDS + VALUE],
      freshUntil: numbers[slot * FIELDS + FRESH_UNTIL] as number,
      staleUntil: numbers[slot * FIELDS + STALE_UNTIL] as number,
    };
  };

  /** Takes the entry out of a slot, which must then be filled. */
  function vacate(slot: number, onEvict?: OnEvict, reason: "capacity" | "expired" = "expired") {
    const mapKey = mapKeyAt(slot);
    const namespace = namespaceAt(slot);
    const key = `${mapKey}`;
    if (isInMap(slot) && map.delete(mapKey) && onEvict) {
      const { value } = contentsOf({ value: references[slot * FIELDS + VALUE] } as Entry<unknown>);
      // A tick later, so that the callback meets a whole table and can break nothing.
      if (value !== undefined) {
        Promise.resolve({ namespace, key, value, reason })
          .then(onEvict)
          .catch(() => {});
      }
    }
    const boxes = mapKey !== key && boxedKeys.get(namespace);
    // If the user deleted this entry and it was written again, the box is the new entry's.
    if (boxes && boxes.get(key) === mapKey) {
      boxes.delete(key);
      if (!boxes.size) boxedKeys.delete(namespace);
    }
    bytes -= sizeAt(slot);
    policy.forget(slot);
  }

  /** Empties a slot, and moves the last entry into it. */
  function free(slot: number, onEvict?: OnEvict, reason?: "capacity") {
    vacate(slot, onEvict, reason);
    const last = --count;
    if (isInMap(last)) map.set(mapKeyAt(last), slot);
    for (let field = FIELDS; field--; ) {
      references[slot * FIELDS + field] = references[last * FIELDS + field];
      numbers[slot * FIELDS + field] = numbers[last * FIELDS + field] as number;
      references.pop();
      numbers.pop();
    }
    policy.moveLastTo(slot);
  }

  const remove: Table["remove"] = (namespace, key, onEvict) => {
    const slot = find(namespace, key);
    if (slot !== undefined) free(slot, onEvict);
  };

  const sweep: Table["sweep"] = (now, onEvict, steps = count) => {
    let dead = 0;
    // It goes from the last slot down, because `free` then moves only entries that were already checked.
    if (steps >= count) lastSwept = 0;
    while (steps && count) {
      lastSwept = (lastSwept && lastSwept < count ? lastSwept : count) - 1;
      // What the user deleted costs no step, so that one write frees all after `map.clear()`.
      if (count > map.size && !isInMap(lastSwept)) free(lastSwept);
      else if (steps-- && (numbers[lastSwept * FIELDS + STALE_UNTIL] as number) <= now) {
        free(lastSwept, onEvict);
        dead++;
      }
    }
    return dead;
  };

  const makeRoomInBudget = openAccount(
    () => bytes,
    () => {
      const before = count;
      sweep(Date.now(), onBudgetEvict, SWEEP_STEPS);
      if (count && count === before) free(policy.chooseVictim(true), onBudgetEvict, "capacity");
      return bytes;
    },
  );

  /** Evicts until one more entry of this size fits, and gives a vacant slot for it. */
  function makeRoom(size: number, { maxItems, maxBytes, onEvict, usesBudget }: Limits): number {
    if (usesBudget) {
      onBudgetEvict = onEvict;
      makeRoomInBudget(size);
    }
    while (count && bytes + size > maxBytes) free(policy.chooseVictim(true), onEvict, "capacity");

    // The `Map` is smaller than `count` if the user deleted from it, and larger if it holds other things.
    const isFull = () => Math.min(count, map.size) + 1 > maxItems;
    // The policy learns from each choice, so it is asked even if there is room.
    let victim = policy.chooseVictim(!isFull());
    while (count > maxItems && isFull()) {
      free(victim, onEvict, "capacity");
      victim = policy.chooseVictim(false);
    }
    if (!isFull()) return count++;
    // Taking the victim's own slot saves moving another entry into it.
    vacate(victim, onEvict, "capacity");
    return victim;
  }

  const set: Table["set"] = (namespace, key, entry, size, limits, cost) => {
    const now = Date.now();
    const isAlive = now < entry.staleUntil;
    let slot = find(namespace, key);
    if (slot !== undefined) cost ??= policy.costAt(slot);

    if (
      slot !== undefined &&
      isAlive &&
      size <= sizeAt(slot) &&
      count <= limits.maxItems &&
      bytes <= limits.maxBytes
    ) {
      // The usual refresh needs no more room than its old entry had, and so keeps that entry's slot.
      bytes -= sizeAt(slot);
      policy.forget(slot);
    } else {
      if (slot !== undefined) free(slot);
      sweep(now, limits.onEvict, SWEEP_STEPS);
      if (!isAlive) return;
      slot = makeRoom(size, limits);
      const mapKey = map.has(key) ? Object(key) : key;
      if (mapKey !== key) boxedKeys.set(namespace, (boxedKeys.get(namespace) ?? new Map()).set(key, mapKey));
      map.set(mapKey, slot);
      references[slot * FIELDS + MAP_KEY] = mapKey;
      references[slot * FIELDS + NAMESPACE] = namespace;
    }
    references[slot * FIELDS + VALUE] = entry.value;
    numbers[slot * FIELDS + FRESH_UNTIL] = entry.freshUntil;
    numbers[slot * FIELDS + STALE_UNTIL] = entry.staleUntil;
    numbers[slot * FIELDS + SIZE] = size;
    bytes += size;
    policy.admit(slot, fnv1a(namespace) ^ fnv1a(key), cost);
  };

  const addresses = () =>
    Array.from({ length: count }, (_, slot) => ({ namespace: namespaceAt(slot), key: `${mapKeyAt(slot)}` }));

  return { get, set, remove, sweep, addresses };
}
