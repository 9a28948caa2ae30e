import { AsyncLocalStorage } from "node:async_hooks";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { createCache, DefaultStatefulContext, Namespace, unwrap, withDependencies } from "cairn-cache";
import { describe, expect, it } from "vitest";
import { libsqlFile } from "./application.ts";
import { inProcess } from "./in-process.ts";
import { folder } from "./process.ts";

/** An application whose carts "tea" and "milk" are each built from the price of that name. */
async function shop(priceCoordinator = {}) {
  const { store, coordinator, env } = libsqlFile();
  const ctx = new DefaultStatefulContext();
  const options = { stores: [store], fresh: "1h", stale: "2h", storeTimeout: "1m" };
  const { price, cart } = withDependencies(
    createCache({
      price: new Namespace(ctx, { ...options, version: 2, coordinator: coordinator(priceCoordinator) }),
      cart: new Namespace(ctx, { ...options, coordinator: coordinator() }),
    }),
    new AsyncLocalStorage(),
  );
  for (const good of ["tea", "milk"]) {
    unwrap(await cart.swr(good, async () => unwrap(await price.swr(good, () => 3, { tags: [`${good}s`] }))));
  }
  await ctx.drain();
  const cli = inProcess(env);
  async function save(file: string) {
    writeFileSync(join(folder, file), (await cli("snapshot cart")).stdout);
    await store.remove("cart", ["tea", "milk"]);
  }
  return { price, cart, store, cli, save };
}

describe("the command, on entries with dependencies", () => {
  it.each([
    ["remove", "tea", "invalidated", "a set or remove of the key"],
    ["invalidate", { tags: ["teas"] }, "invalidated", "an invalidate of the tag teas"],
    ["expire", { prefix: "t" }, "stale", "an expire of the keys that start with t"],
    ["clear", undefined, "invalidated", "a clear of the namespace"],
  ])("shows what one depends on, and that %s %j made it %s", async (method, argument, state, change) => {
    const { price, cli } = await shop();
    await price[method](argument);
    const { stdout } = await cli("inspect cart tea");
    expect(stdout).toContain(`state        ${state}\ncause        dependency price tea: ${change}\n`);
    expect(stdout).toContain("depends on   price: tea\n");
  });

  it("lists, counts and saves them by the history of the inner namespace", async () => {
    const { cart, cli } = await shop();
    await cli("invalidate price tea");
    expect(await cart.getMany(["tea", "milk"])).toEqual({ val: [undefined, 3] });
    expect((await cli("keys cart")).stdout).toBe("fresh        milk\ninvalidated  tea\n");
    expect((await cli("stats cart --json")).json.namespaces).toMatchObject([{ fresh: 1, invalidated: 1 }]);
    const { stdout, stderr } = await cli("snapshot cart");
    expect(stderr).toBe("Saved 1 entry. Left out: 1 invalidated.\n");
    expect(stdout).not.toContain("tea");
  });

  it("calls them unchecked, and saves none, without the inner history", async () => {
    const { cli } = await shop({ prefix: "elsewhere" });
    for (const option of ["", "--no-coordinator"]) {
      expect((await cli(`inspect cart tea --json ${option}`)).json.state).toBe("unchecked");
      expect((await cli(`stats cart --json ${option}`)).json.namespaces).toMatchObject([{ unchecked: 2 }]);
      expect((await cli(`snapshot cart ${option}`)).stderr).toContain(
        "Saved 0 entries. Left out: 2 unchecked.",
      );
    }
  });

  it("restores only those whose dependencies are unchanged, also with --trust", async () => {
    const { price, cart, cli, store, save } = await shop();
    await save("carts.jsonl");
    await price.remove("tea");
    expect((await cli("restore carts.jsonl --trust --json")).json).toMatchObject({
      restored: 1,
      invalidated: 1,
    });
    expect([await store.get("cart", "tea"), await cart.get("milk")]).toEqual([
      { val: undefined },
      { val: 3 },
    ]);
  });

  it("restores none without a coordinator, and says that --trust does not cover them", async () => {
    const { cli, save } = await shop();
    await save("unproven-carts.jsonl");
    const { json, stderr } = await cli("restore unproven-carts.jsonl --trust --no-coordinator --json");
    expect(json).toMatchObject({ restored: 0, unproven: 2 });
    expect(stderr).toContain("--trust does not cover");
  });
});
