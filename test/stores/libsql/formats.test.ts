import { readFileSync } from "node:fs";
import { LibSQLStore as UnkeyStore } from "@unkey/cache/stores";
import { type Codec, LibSQLStore, type Store } from "cairn-cache/stores";
import { describe, expect, it } from "vitest";
import { unwrap } from "../../../src/contract/result.ts";
import { column, connect, LEGACY_TABLE, live, numbered, transports } from "./databases.ts";

async function listed(store: Pick<Required<Store>, "list">) {
  const rows = [];
  for await (const row of store.list()) rows.push(row);
  return rows;
}

describe.each(Object.entries(transports))("beside @unkey/cache %s", (_, open) => {
  async function bothStores() {
    const client = connect(await open());
    await client.execute(LEGACY_TABLE);
    return { client, theirs: new UnkeyStore({ client }), ours: new LibSQLStore({ client }) };
  }

  it("reads and lists what that package wrote, until it is dead", async () => {
    const { theirs, ours } = await bothStores();
    const values = [{ id: 1, roles: ["admin"] }, "123", "cairn1|1|1||json|t1|1", 0, false, "", null];
    const entries = values.map((value, at) => live(value, 4e12 + at / 7));
    const keys = entries.map((_, at) => `${at}:${"k".repeat(at * 1000)}`);
    for (const [at, entry] of entries.entries()) await theirs.set("user", keys[at] as string, entry);
    await theirs.set("user", "dead", live(1, 5000));

    expect(unwrap(await ours.getMany("user", [...keys, "dead"]))).toEqual([...entries, undefined]);
    expect(await listed(ours)).toEqual(
      entries.map((entry, at) => ({ namespace: "user", key: keys[at], entry })),
    );
    expect(await ours.prune()).toEqual({ val: 1 });
  });

  it("does not trust a row of that package that may be another namespace's", async () => {
    const { theirs, ours } = await bothStores();
    await theirs.set("a::b", "c", live("of a::b"));
    expect(await ours.get("a", "b::c")).toEqual({ val: undefined });
    expect(await ours.get("a::b", "c")).toEqual({ val: undefined });
  });

  it("writes rows that are a miss for that package, in place of its own", async () => {
    const { theirs, ours } = await bothStores();
    await theirs.set("user", "1", live("old"));
    expect((await theirs.get("user", "1")).val).toEqual(live("old"));
    await ours.set("user", "1", live("new"));
    expect(await theirs.get("user", "1")).toEqual({ val: undefined });
    expect(await ours.get("user", "1")).toEqual({ val: live("new") });
  });

  it("removes that package's rows, and has its own removed by it", async () => {
    const { client, theirs, ours } = await bothStores();
    await theirs.set("user", "theirs", live(1));
    await ours.set("user", "ours", live(2));
    expect(await column(client, "SELECT key FROM cache")).toHaveLength(2);
    await ours.remove("user", "theirs");
    await theirs.remove("user", "ours");
    expect(await column(client, "SELECT key FROM cache")).toEqual([]);
  });
});

it("lists past more than a page of keys that @unkey/cache left with a NUL in them", async () => {
  const client = connect();
  await client.execute(LEGACY_TABLE);
  const theirs = new UnkeyStore({ client });
  for (const [key, entry] of numbered(501, 4e12, "a\0")) await theirs.set("user", key, entry);
  await theirs.set("user", "b", live(1));
  expect(await listed(new LibSQLStore({ client }))).toEqual([
    { namespace: "user", key: "b", entry: live(1) },
  ]);
});

it("lists a namespace that starts with the last character there is", async () => {
  const store = new LibSQLStore({ client: connect() });
  const namespace = "\u{10ffff}".repeat(32);
  await store.set(namespace, "1", live(1));
  expect(await listed(store)).toEqual([{ namespace, key: "1", entry: live(1) }]);
});

it("writes with the first codec and reads with any", async () => {
  const client = connect();
  const text = (id: string): Codec<string> => ({ id, encode: String, decode: (held) => `${id}:${held}` });
  await new LibSQLStore({ client, codec: text("old") }).set("user", "1", live("a\0b"));
  const store = new LibSQLStore({ client, codec: [text("new"), text("old")] });
  await store.set("user", "2", live("c"));
  expect(unwrap(await store.getMany("user", ["1", "2"]))).toEqual([live("old:a\0b"), live("new:c")]);
});

it("opens a table of format 1", async () => {
  const client = connect();
  await client.executeMultiple(readFileSync(new URL("../../fixtures/v1/sql.sql", import.meta.url), "utf8"));
  const store = new LibSQLStore({ client });
  expect(unwrap(await store.getMany("user", ["plain", "rich", "a\0b"]))).toEqual([
    { value: { name: "O'Hara" }, freshUntil: 4e12 + 0.25, staleUntil: 5e12 },
    { value: { at: new Date(1000), n: 1n }, freshUntil: 8.64e15, staleUntil: Infinity },
    live("hashed"),
  ]);
  expect((await listed(store)).map(({ namespace, key }) => [namespace, key])).toEqual([
    ["a:b", "c"],
    ["user", "a\0b"],
    ["user", "plain"],
    ["user", "rich"],
  ]);
});
