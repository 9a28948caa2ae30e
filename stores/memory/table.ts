import { contentsOf } from "../../src/contract/envelope.ts";
import type { Entry } from "../../src/contract/store.ts";
import type { MemoryStoreConfig } from "./config.ts";
import { createPolicy } from "./policy.ts";

/** Functions in a tuple, because names would ship in every Worker. */
export type Table = ReturnType<typeof createTable>;
type OnEvict = MemoryStoreConfig["onEvict"];
type Reason = "capacity" | "expired";

/** The slots that a write checks for dead entries. */
const SWEEP = 16;

/**
 * Where a `Map` keeps its table. A `WeakMap` would give each bundled copy of this module a table of
 * its own, and a removal through one would not reach the others. The number is the version of `Table`.
 */
const TABLE = Symbol.for("cairn-cache.1");

/** The table of a `Map`, made on first use. */
export const tableOf = (map: Map<string, unknown> & { [TABLE]?: Table }) =>
  (map[TABLE] ?? Object.defineProperty(map, TABLE, { value: createTable(map) })[TABLE]) as Table;

/** 31 bits, for the policy to know a key again. A collision costs only a wrong rank. */
function hashOf(text: string, hash = 1): number {
  for (let at = 0; at < text.length; at++) hash = Math.imul(hash ^ text.charCodeAt(at), 0x9e3779b1) >>> 1;
  return hash;
}

/**
 * The entries behind one `Map`. They lie in arrays without gaps, which takes less memory than an
 * object each, and the `Map` gives an entry's slot by its token.
 *
 * The token is the bare key, because joining it to the namespace would double the cost of a hit. If
 * that is taken, the token is the key in a `String` object, which `overflow` finds.
 *
 * The `Map` is the user's and has the last word: a slot that it does not point to is no entry, and
 * whatever else it holds is left alone.
 */
function createTable(map: Map<unknown, unknown>) {
  /** Three to a slot: token, namespace, value. */
  const refs: unknown[] = [];
  /** Three to a slot: freshUntil, staleUntil, hash. Apart from `refs`, so that they are not boxed. */
  const numbers: number[] = [];
  /** What each slot counts for `maxBytes`. It stays empty without that option. */
  const sizes: number[] = [];
  /** Namespace to key to token. */
  const overflow = new Map<string, Map<string, unknown>>();
  const [use, admit, forget, close, sample] = createPolicy();
  let count = 0;
  let bytes = 0;
  let hand = 0;

  const isHeld = (slot: number) => map.get(refs[slot * 3]) === slot;

  const findInOverflow = (namespace: string, key: string) => {
    const token = overflow.get(namespace)?.get(key);
    return (token && map.get(token)) as number;
  };

  /** The slot of an entry. A miss gives `undefined`, which fails `>= 0`. */
  const find = (namespace: string, key: string) => {
    const slot = map.get(key);
    const isIt = typeof slot === "number" && refs[slot * 3] === key && refs[slot * 3 + 1] === namespace;
    return isIt ? slot : findInOverflow(namespace, key);
  };

  /** Takes the entry out of a slot. */
  const vacate = (slot: number, onEvict?: OnEvict, reason: Reason = "expired") => {
    const token = refs[slot * 3];
    const namespace = refs[slot * 3 + 1] as string;
    if (isHeld(slot) && map.delete(token) && onEvict) {
      const { value } = contentsOf({ value: refs[slot * 3 + 2] } as Entry<unknown>);
      // A tick later, so that the callback meets a whole table and can break nothing.
      if (value !== undefined) {
        Promise.resolve({ namespace, key: `${token}`, value, reason })
          .then(onEvict)
          .catch(() => {});
      }
    }
    const tokens = typeof token === "object" && overflow.get(namespace);
    if (tokens && tokens.get(`${token}`) === token && tokens.delete(`${token}`) && !tokens.size) {
      overflow.delete(namespace);
    }
    bytes -= sizes[slot] ?? 0;
    forget(slot, numbers[slot * 3 + 2] as number);
  };

  const resize = (slot: number, size = 0) => {
    if (size || sizes[slot]) sizes[slot] = size;
  };

  /** Empties a slot, and moves the last entry into it. */
  const free = (slot: number, onEvict?: OnEvict, reason?: Reason) => {
    vacate(slot, onEvict, reason);
    if (isHeld(--count)) map.set(refs[count * 3], slot);
    for (let field = 3; field--; ) {
      refs[slot * 3 + field] = refs[count * 3 + field];
      numbers[slot * 3 + field] = numbers[count * 3 + field] as number;
      refs.pop();
      numbers.pop();
    }
    resize(slot, sizes[count]);
    close(slot);
  };

  /** The entry, dead or not, in a new object. Counts as a use unless `isPeek`. */
  const get = (namespace: string, key: string, isPeek?: boolean) => {
    const slot = find(namespace, key);
    if (slot >= 0) {
      if (!isPeek) use(slot);
      return {
        value: refs[slot * 3 + 2],
        freshUntil: numbers[slot * 3] as number,
        staleUntil: numbers[slot * 3 + 1] as number,
      };
    }
  };

  /** Removes the entry. With `onEvict` it is reported as expired. */
  const remove = (namespace: string, key: string, onEvict?: OnEvict) => {
    const slot = find(namespace, key);
    if (slot >= 0) free(slot, onEvict);
  };

  /** Frees and counts the dead entries among the next `steps`. What the user deleted costs no step. */
  const sweep = (now: number, onEvict: OnEvict, steps = count) => {
    let dead = 0;
    // From the top down no entry is moved past the hand unseen.
    if (steps >= count) hand = 0;
    while (steps && count) {
      hand = (hand && hand < count ? hand : count) - 1;
      if (count > map.size && !isHeld(hand)) free(hand);
      else if (steps-- && (numbers[hand * 3 + 1] as number) <= now) {
        free(hand, onEvict);
        dead++;
      }
    }
    return dead;
  };

  /** Replaces the entry; a dead one only removes. It makes room first, so it is never its own victim. */
  const add = (
    namespace: string,
    key: string,
    entry: Entry<unknown>,
    size: number,
    maxItems: number,
    maxBytes: number,
    onEvict: OnEvict,
  ) => {
    const now = Date.now();
    const isTaken = map.has(key);
    if (isTaken || overflow.size) remove(namespace, key);
    sweep(now, onEvict, SWEEP);
    if (!(now < entry.staleUntil)) return;

    let slot = sample();
    while (count && (bytes + size > maxBytes || (count > maxItems && map.size + 1 > maxItems))) {
      free(slot, onEvict, "capacity");
      slot = sample();
    }
    // Taking the victim's own slot saves moving another entry into it.
    if (Math.min(count, map.size) + 1 > maxItems) vacate(slot, onEvict, "capacity");
    else slot = count++;

    const token = isTaken && map.has(key) ? Object(key) : key;
    const hash = hashOf(key, hashOf(namespace));
    if (token !== key) overflow.set(namespace, (overflow.get(namespace) ?? new Map()).set(key, token));
    map.set(token, slot);
    refs[slot * 3] = token;
    refs[slot * 3 + 1] = namespace;
    refs[slot * 3 + 2] = entry.value;
    numbers[slot * 3] = entry.freshUntil;
    numbers[slot * 3 + 1] = entry.staleUntil;
    numbers[slot * 3 + 2] = hash;
    resize(slot, size);
    bytes += size;
    admit(slot, hash);
  };

  /** The namespace and key of every slot at this moment. */
  const addresses = () =>
    Array.from({ length: count }, (_, slot) => [refs[slot * 3 + 1] as string, `${refs[slot * 3]}`] as const);

  return [get, remove, sweep, add, addresses] as const;
}
