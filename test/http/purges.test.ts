import { DefaultStatefulContext, TieredStore } from "cairn-cache";
import { withPrefix } from "cairn-cache/middleware";
import { CloudflareStore, MemoryStore } from "cairn-cache/stores";
import { afterEach, beforeEach, describe, expect, it, vi } from "vitest";
import { cc, MINUTE, numbered, pass, stage, useClock } from "./stage.ts";

useClock();

let purges = 0;

// Stand-ins for `caches.default` and for Cloudflare's purge API.
beforeEach(() => {
  const held = new Map();
  purges = 0;
  vi.stubGlobal("caches", {
    default: {
      match: async (url) => (held.has(url) ? new Response(held.get(url)) : undefined),
      put: async (url, response) => void held.set(url, await response.text()),
      delete: async (url) => held.delete(url),
    },
  });
  vi.stubGlobal("fetch", async () => {
    purges++;
    return Response.json({ success: true });
  });
});
afterEach(() => void vi.unstubAllGlobals());

const PLACES = {
  "by itself": (store) => store,
  "in a wrapper": (store) => withPrefix("site").wrap(store),
  "in a TieredStore": (store) => new TieredStore(new DefaultStatefulContext(), [new MemoryStore(), store]),
};

describe.each(Object.entries(PLACES))("an HTTP cache on a CloudflareStore %s", (_, place) => {
  const onCloudflare = (route) =>
    stage(route, {
      stores: [place(new CloudflareStore({ domain: "site.test", zoneId: "z", cloudflareApiKey: "k" }))],
    });

  it("lets unsafe requests invalidate their path and Location without a purge", async () => {
    const { get, texts } = onCloudflare(numbered({ ...MINUTE, location: "/b" }));
    expect(await texts("/a", "/b", "/a", "/b")).toBe("1 2 1 2");
    for (let count = 0; count < 30; count++) await get("/a", {}, { method: "POST" });
    expect([await texts("/a", "/b", "/a"), purges]).toEqual(["33 34 33", 0]);
  });

  it("drops a response that has turned private without a purge", async () => {
    const { text } = onCloudflare((_, call) => {
      if (call === 3) return new Response("down", { status: 503 });
      return new Response(`${call}`, {
        headers: cc(call === 1 ? "max-age=1, stale-if-error=600" : "private"),
      });
    });
    await text();
    pass(2);
    expect([await text(), await text(), purges]).toEqual(["2", "down", 0]);
  });

  it("purges when the application invalidates a path", async () => {
    const { build, text } = onCloudflare(numbered(MINUTE));
    await text("/a");
    await build().invalidate({ path: "/a" });
    expect([await text("/a"), purges]).toEqual(["2", 1]);
  });
});
