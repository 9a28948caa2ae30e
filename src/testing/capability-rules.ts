import { asEntry, type Entry, type Listed } from "../contract/store.ts";
import { expectSame, expectTrue, show } from "./expectations.ts";
import { longKeys, lookalikeNamespaces, oddKeys, richValues } from "./samples.ts";
import { inBatches, live, numbered, type Pair, type Rule, sleepPast, succeeds, type Trial } from "./trial.ts";

/** Entries of every awkward kind, and more of them than one batch or page holds. */
const assorted = (trial: Trial): Pair[] => [
  ...numbered([...new Set([...trial.manyKeys(), ...oddKeys(), ...longKeys()])]),
  ...richValues().map((value, at): Pair => [`rich-${at}`, live(value)]),
];

const rowsOf = (namespace: string, pairs: Pair[]): Listed[] =>
  pairs.map(([key, entry]) => ({ namespace, key, entry }));

/** Without `only`, entries of other checks and of the backend's other users are passed over. */
async function expectListing(trial: Trial, only: string | undefined, expected: Listed[]): Promise<void> {
  const awaited = new Set(expected.filter(({ entry }) => trial.kept(entry)).map(show));
  for await (const { namespace, key, entry } of trial.store.list(only)) {
    if (only === undefined && !namespace.includes(trial.namespace)) continue;
    const row = { namespace, key, entry: asEntry(entry) };
    if (!awaited.delete(show(row))) expectSame(row, "each live entry once", "list");
  }
  expectTrue(!awaited.size, `list left out ${awaited.size} of ${expected.length} entries`);
}

/** What a store must do for each optional member that it has. */
export const capabilityRules = (): Rule[] => [
  {
    name: "identity is stable, and shared only by stores that hold the same entries",
    needs: "identity",
    async prove(trial) {
      const { identity, keyspace } = trial.store;
      expectTrue(Object(identity) === identity, "identity must be an object");
      const entry = live("shared");
      await trial.roundTrip([["key", entry]]);
      expectTrue(trial.store.identity === identity, "identity changed from one read to the next");
      const twin = await trial.options.create();
      if (twin.identity !== identity || twin.keyspace !== keyspace) return;
      const found = await succeeds(twin.get(trial.namespace, "key"), "get");
      expectSame(asEntry(found), trial.kept(entry), "get on a store of the same identity and keyspace");
    },
  },
  {
    name: "immediate agrees with get, set and remove",
    needs: "immediate",
    async prove(trial) {
      const { namespace, store } = trial;
      const expectNow = (key: string, entry: Entry<unknown> | undefined, space = namespace) => {
        const found = store.immediate.get(space, key);
        expectSame(asEntry(found) ?? found, trial.kept(entry), `immediate.get(${show(key)})`);
      };
      for (const key of oddKeys()) {
        const [first, second] = [live(new Date(1)), live(null)];
        expectNow(key, undefined);
        await trial.set(key, first);
        expectNow(key, first);
        expectNow(key, undefined, `${namespace}2`);
        await trial.remove(key);
        expectNow(key, undefined);
        store.immediate.set(namespace, key, second);
        await trial.expect(key, second);
        store.immediate.remove(namespace, key);
        await trial.expect(key, undefined);
      }
    },
  },
  {
    name: "getMany gives entries and misses in the order of the keys, past a batch",
    needs: "getMany",
    async prove(trial) {
      const written = new Map(assorted(trial));
      await trial.fill([...written]);
      await trial.settle();
      for (const keys of [["absent", "a", ...[...written.keys()].reverse(), "a", "absent"], ["a"], []]) {
        await trial.expectAll(keys.map((key) => [key, written.get(key)]));
      }
    },
  },
  {
    name: "setMany writes every entry, past a batch, and the later of two for one key",
    needs: "setMany",
    async prove(trial) {
      const pairs: Pair[] = [...assorted(trial), ["sooner", live(0, Date.now() + 600_000)]];
      const [earlier, later] = [live("earlier"), live("later")];
      await trial.set("a", earlier);
      await trial.setMany([]);
      await trial.setMany([
        ["twice", earlier],
        ["twice", later],
        ["apart", earlier],
        ...pairs,
        ["apart", later],
      ]);
      await trial.settle();
      await trial.expectAll(pairs);
      // Single reads must name the awkward keys as the bulk calls do.
      await trial.expectEach([
        ...pairs.filter(([key]) => !/^[1-9]\d*$/.test(key)),
        ["twice", later],
        ["apart", later],
      ]);
    },
  },
  {
    name: "clear removes every entry of a namespace, which stays usable",
    needs: "clear",
    async prove(trial) {
      const pairs = assorted(trial);
      await trial.clear();
      await trial.fill(pairs);
      await trial.clear();
      await trial.settle();
      await trial.expectAll(pairs.map(([key]) => [key]));
      await trial.roundTrip([["a", live("after")]]);
    },
  },
  {
    name: "clear leaves every other namespace alone",
    needs: "clear",
    async prove(trial) {
      const entry = live("kept");
      const namespaces = lookalikeNamespaces(trial.namespace);
      await inBatches(namespaces, (namespace) => trial.set("key", entry, namespace));
      await trial.settle();
      for (const [at, namespace] of namespaces.entries()) {
        await trial.expect("key", entry, namespace);
        await trial.clear(namespace);
        await trial.expect("key", undefined, namespace);
        // The first are put back, to meet the patterns that come later.
        if (at < 3) await trial.set("key", entry, namespace);
      }
      await inBatches(namespaces.slice(0, 3), (namespace) => trial.expect("key", entry, namespace));
    },
  },
  {
    name: "list gives each live entry once, under the key that it was written with",
    needs: "list",
    async prove(trial) {
      const pairs = assorted(trial);
      await trial.fill([...pairs, ["removed", live(0)]]);
      await trial.remove("removed");
      await sleepPast(await trial.setShortLived(["dead"]));
      await expectListing(trial, trial.namespace, rowsOf(trial.namespace, pairs));
    },
  },
  {
    name: "list gives exactly one namespace, or all of them",
    needs: "list",
    async prove(trial) {
      const rows = lookalikeNamespaces(trial.namespace).flatMap((namespace, at) =>
        rowsOf(namespace, [["b::c", live(at)]]),
      );
      await inBatches(rows, ({ key, entry, namespace }) => trial.set(key, entry, namespace));
      await trial.settle();
      await expectListing(trial, trial.namespace, []);
      await inBatches(rows, (row) => expectListing(trial, row.namespace, [row]));
      await expectListing(trial, undefined, rows);
    },
  },
  {
    name: "prune deletes and counts dead entries, and only those",
    needs: "prune",
    async prove(trial) {
      const survivors: Pair[] = [
        ["stale", { ...live("stale"), freshUntil: 0 }],
        ["endless", live("endless", Infinity)],
      ];
      const doomed = ["a", "b", "c"];
      await trial.setEach(survivors);
      await sleepPast(await trial.setShortLived(doomed));
      // The backend may hold dead entries of others, so the counts are bounds.
      const least = trial.options.keepsNothing ? 0 : doomed.length;
      const count = await succeeds(trial.store.prune(), "prune");
      expectTrue(
        Number.isInteger(count) && count >= least,
        `prune counted ${count} of ${least} dead entries`,
      );
      const again = await succeeds(trial.store.prune(), "prune");
      expectTrue(again < doomed.length, `prune counted ${again} entries that it should have deleted before`);
      await trial.expectMisses(doomed);
      await trial.expectEach(survivors);
    },
  },
];
