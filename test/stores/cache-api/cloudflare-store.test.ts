import { type CacheError, createCache, DefaultStatefulContext, Namespace } from "cairn-cache";
import { CloudflareStore } from "cairn-cache/stores";
import { afterEach, describe, expect, it, vi } from "vitest";

afterEach(() => vi.unstubAllGlobals());

describe.each([
  ["no Cache API", undefined],
  ["a Cache API without a default cache, as in Deno and browsers", {}],
])("CloudflareStore on a runtime with %s", (_, caches) => {
  const refusal = { code: "unsupported", tier: "cloudflare", message: expect.stringMatching(/Workers/) };

  it("says so in each call, while swr answers from the loader", async () => {
    if (caches) vi.stubGlobal("caches", caches);
    const ctx = new DefaultStatefulContext();
    const heard: CacheError[] = [];
    const stores = [new CloudflareStore({ domain: "cache.test" })];
    const { user } = createCache({ user: new Namespace(ctx, { stores, onError: (err) => heard.push(err) }) });

    for (const { err } of [await user.get("a"), await user.set("a", 1), await user.remove("a")])
      expect(err).toMatchObject({ ...refusal, key: "a" });
    expect(await user.swr("a", () => 2)).toEqual({ val: 2 });
    await ctx.drain();
    expect(heard).toMatchObject([refusal, refusal]);
  });
});
