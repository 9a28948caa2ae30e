import { createCache, DefaultStatefulContext, Namespace } from "cairn-cache";
import { CloudflareKVStore, CloudflareR2Store } from "cairn-cache/stores";
import { afterEach, beforeEach, describe, expect, it, vi } from "vitest";
import { entriesOf, entryOf, freezeClock, restoreGlobals, skipWaits, valueIn } from "../cache-api/staging.ts";
import { KV, R2, watched } from "./bindings.ts";

type Binding = ReturnType<typeof watched>;

afterEach(restoreGlobals);

// workerd does not enforce one write a second locally, so the refusal is injected, in the hosted form.
describe.each([
  {
    name: "KV",
    real: KV,
    storeOn: (kv: Binding) => new CloudflareKVStore({ kv }),
    tooSoon: new Error("KV PUT failed: 429 Too Many Requests"),
    passing: new Error("KV PUT failed: 503 Service Unavailable"),
  },
  {
    name: "R2",
    real: R2,
    storeOn: (bucket: Binding) => new CloudflareR2Store({ bucket }),
    tooSoon: new Error("put: Too many writes to one object. (10058)"),
    passing: new Error("put: We encountered an internal error. Please try again. (10001)"),
  },
])("retries on $name", ({ real, storeOn, tooSoon, passing }) => {
  let binding: Binding;
  let namespace: string;
  // Rebuilt for each call, as it is for each request.
  const store = () => storeOn(binding);
  const set = (value: string) => store().set(namespace, "key", entryOf(value));
  const held = () => valueIn(store(), namespace, "key");

  beforeEach(() => {
    binding = watched(real);
    namespace = crypto.randomUUID();
  });

  it("repeats a second write after a second, within the default store timeout", async () => {
    const delays = skipWaits();
    await set("first");
    binding.put.mockRejectedValueOnce(tooSoon);
    expect(await set("second")).toEqual({ val: undefined });
    expect(await held()).toBe("second");
    expect(delays).toEqual([1050]);
  });

  it("repeats a removal", async () => {
    skipWaits();
    await set("revoked");
    binding.delete.mockRejectedValueOnce(tooSoon);
    expect(await store().remove(namespace, "key")).toEqual({ val: undefined });
    expect(await held()).toBeUndefined();
  });

  it.each([passing, new Error("Network connection lost.")])(
    "repeats every kind of call after %s",
    async (error) => {
      const delays = skipWaits();
      for (const method of ["put", "get", "list", "delete"] as const)
        binding[method].mockRejectedValueOnce(error);
      expect(await set("value")).toEqual({ val: undefined });
      expect(await held()).toBe("value");
      expect(await store().clear(namespace)).toEqual({ val: undefined });
      expect(await held()).toBeUndefined();
      expect(delays).toEqual([1050, 50, 50, 1050]);
    },
  );

  it("reports a write that is refused twice", async () => {
    skipWaits();
    binding.put.mockRejectedValue(tooSoon);
    expect((await set("value")).err).toMatchObject({
      code: "overloaded",
      tier: store().name,
      key: "key",
      cause: tooSoon,
    });
    expect(binding.put).toHaveBeenCalledTimes(2);
  });

  it("reports at once a refusal that came too late for another try", async () => {
    const delays = skipWaits();
    binding.put.mockImplementationOnce(async () => {
      vi.setSystemTime(Date.now() + 501);
      throw tooSoon;
    });
    expect((await set("value")).err?.code).toBe("overloaded");
    expect(delays).toEqual([]);
  });

  it("lets swr answer although its fill is refused, and tells onError", async () => {
    freezeClock();
    // A slow refusal is not repeated, so the engine's real timers have nothing to wait for.
    binding.put.mockImplementation(async () => {
      vi.setSystemTime(Date.now() + 501);
      throw tooSoon;
    });
    const [ctx, onError] = [new DefaultStatefulContext(), vi.fn()];
    const { user } = createCache({
      user: new Namespace<string>(ctx, {
        stores: [store()],
        fresh: "1m",
        stale: "5m",
        storeTimeout: "1m",
        onError,
      }),
    });
    expect(await user.swr("key", () => "loaded")).toEqual({ val: "loaded" });
    await ctx.drain();
    expect(onError.mock.calls.map(([err]) => err.code)).toEqual(["overloaded"]);
  });

  it("does not repeat other failures", async () => {
    const delays = skipWaits();
    binding.put.mockRejectedValueOnce(new Error("Value length of 429 is not allowed (10058) here"));
    expect((await set("value")).err?.code).toBe("store_failed");
    expect(delays).toEqual([]);
  });

  it.each([
    ["set", () => set("newer"), "newer"],
    ["remove", () => store().remove(namespace, "key"), undefined],
    ["clear", () => store().clear(namespace), undefined],
  ])("never lets a repeated write undo a later %s", async (_, later, expected) => {
    skipWaits(later);
    binding.put.mockRejectedValueOnce(tooSoon);
    expect((await set("older")).err?.code).toBe("overloaded");
    expect(await held()).toBe(expected);
  });

  it("reports a failed bulk write only when its other writes have landed", async () => {
    skipWaits();
    binding.put.mockRejectedValueOnce(new Error("Unauthorized")).mockRejectedValueOnce(tooSoon);
    expect((await store().setMany(namespace, entriesOf(["lost", "key"]))).err?.code).toBe("store_failed");
    expect(binding.put.mock.settledResults.map(({ type }) => type)).toEqual([
      "rejected",
      "rejected",
      "fulfilled",
    ]);
  });
});
