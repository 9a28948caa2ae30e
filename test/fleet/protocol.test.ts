import { type CacheNamespace, createCache, MemoryStore, Namespace } from "cairn-cache";
import { withPrefix } from "cairn-cache/middleware";
import { describe, expect, it, vi } from "vitest";
import { clientOf } from "../support/fleet-staging.ts";
import { MemoryHistories } from "../support/memory-engine.ts";
import { gate, isolate, pass, StagedStore, useFakeClock } from "../support/staging.ts";

useFakeClock();

describe("an isolate's own change", () => {
  it("holds in an outage, though its reply came from another epoch than the one just learned", async () => {
    const client = clientOf();
    const here = isolate([], { coordinator: client.coordinator() });
    const [first, second] = [client.hold("reply"), client.hold("reply")];
    const loading = here.user.swr("key", () => "revoked", { tags: ["org"] });
    await pass();
    client.histories.flush();
    const revoking = here.user.invalidate({ tags: ["org"] });
    await pass();
    first.open();
    await loading;
    second.open();
    expect(await revoking).toEqual({ val: undefined });

    client.isDown = true;
    expect(await here.user.get("key")).toEqual({ val: undefined });
  });
});

describe("with a client that is built for each request, a change holds at once", () => {
  /** Gives the function that builds one request's two namespaces, of one name and on one client. */
  function requestsFor(...members: { persistentMap: Map<string, unknown>; version?: number }[]) {
    const histories = new MemoryHistories();
    return () => {
      const coordinator = clientOf(histories).coordinator();
      return members.map(({ persistentMap, version }) => {
        const stores = [new MemoryStore({ persistentMap })];
        return createCache({ user: new Namespace<string>({ stores, coordinator, version }) }).user;
      });
    };
  }

  it("in its own store, though the request used another store first", async () => {
    const request = requestsFor({ persistentMap: new Map() }, { persistentMap: new Map() });
    await request()[0].set("key", "other");
    await request()[1].set("key", "revoked", { tags: ["org"] });

    const [other, own] = request();
    await other.get("key");
    await own.invalidate({ tags: ["org"] });
    expect(await request()[1].get("key")).toEqual({ val: undefined });
  });

  it("in the namespace's other version", async () => {
    const persistentMap = new Map();
    const request = requestsFor({ persistentMap, version: 1 }, { persistentMap, version: 2 });
    await request()[0].set("key", "revoked");
    await request()[1].remove("key");
    expect(await request()[0].get("key")).toEqual({ val: undefined });
  });
});

describe("a set that a later change of its isolate overtakes, after a jump of the clock", () => {
  it.each([
    ["set", (user: CacheNamespace<unknown>) => user.set("key", "later")],
    ["clear", (user: CacheNamespace<unknown>) => user.clear()],
  ])("gives err, and leaves no value after that %s", async (_, later) => {
    const client = clientOf();
    const here = isolate([], { coordinator: client.coordinator() });
    const held = client.hold("request");
    const earlier = here.user.set("key", "earlier");
    await pass();
    vi.setSystemTime(Date.now() + 5000);
    expect(await later(here.user)).toEqual({ val: undefined });

    held.open();
    const { err } = await earlier;
    expect((await here.user.get("key")).val).not.toBe("earlier");
    expect(err?.code).toBe("coordinator_failed");
  });
});

describe("a batch that waits for leases", () => {
  it("waits on while each holder brings it another of its keys", async () => {
    const histories = new MemoryHistories();
    const shared = new StagedStore();
    const member = () =>
      isolate([shared], { coordinator: clientOf(histories).coordinator(), fresh: "1h", stale: "1h" }).user;
    const keys = ["a", "b", "c", "d"];
    const loads = keys.map(() => gate());
    for (const [at, key] of keys.entries()) member().swr(key, () => loads[at]);
    await pass();

    const loader = vi.fn((missing: string[]) => missing.map(() => "loaded again"));
    const batch = member().swrMany(keys, loader);
    for (const [at, key] of keys.entries()) {
      await pass(100);
      loads[at]?.open(key);
    }
    await pass(1000);
    expect(await batch).toEqual({ val: keys });
    expect(loader).not.toHaveBeenCalled();
  });
});

describe("a lease, with a region,", () => {
  it.each([
    ["covers one region if only that sees the tier", ["cloudflare"], ["east", "west"]],
    ["covers the fleet if a tier is shared by all", ["cloudflare", "cloudflare-kv"], ["east"]],
  ])("%s", async (_, names, loadingRegions) => {
    const histories = new MemoryHistories();
    const tiers = names.map((name) => withPrefix("tenant").wrap(new StagedStore(name)));
    const origin = gate();
    const loads: string[] = [];
    const reads = ["east", "east", "west", "west"].map((region) =>
      isolate(tiers, { coordinator: clientOf(histories).coordinator({ region }) }).user.swr("key", () => {
        loads.push(region);
        return origin;
      }),
    );
    await pass(100);
    expect(loads).toEqual(loadingRegions);
    origin.open("value");
    await pass(500);
    expect(await Promise.all(reads)).toEqual(reads.map(() => ({ val: "value" })));
    expect(loads).toEqual(loadingRegions);
  });
});

describe("a lease, under withPrefix,", () => {
  it("makes a tenant wait for its own loads, and not for another tenant's", async () => {
    const histories = new MemoryHistories();
    const shared = new StagedStore();
    const origin = gate();
    const loads: string[] = [];
    const reads = ["acme", "acme", "globex"].map((tenant) => {
      const coordinator = clientOf(histories).coordinator();
      return isolate([withPrefix(tenant).wrap(shared)], { coordinator }).user.swr("settings", () => {
        loads.push(tenant);
        return tenant === "acme" ? origin : "globex's";
      });
    });
    await pass(100);
    expect(loads).toEqual(["acme", "globex"]);
    origin.open("acme's");
    await pass(500);
    expect((await Promise.all(reads)).map(({ val }) => val)).toEqual(["acme's", "acme's", "globex's"]);
  });
});

describe("a miss whose tier was read just before another isolate stored the value", () => {
  it("looks again when it gets the lease, and does not load", async () => {
    const [histories, shared] = [new MemoryHistories(), new StagedStore()];
    const member = () => isolate([shared], { coordinator: clientOf(histories).coordinator() }).user;
    const slowRead = shared.hold("get");
    const late = member().swr("key", () => "loaded again");
    await pass();
    await member().swr("key", () => "loaded");
    await pass(100);
    slowRead.open();
    expect(await late).toEqual({ val: "loaded" });
  });
});

describe("a batch with no shared tier", () => {
  it("does not load again a key that was loaded while it waited for the coordinator", async () => {
    const client = clientOf();
    const here = isolate([], { coordinator: client.coordinator({ maxLag: 0 }) });
    await here.user.set("held", "held");
    const load = gate();
    here.user.swr("loading", () => load);
    await pass();

    const check = client.hold("reply");
    const loader = vi.fn((missing: string[]) => missing.map(() => "loaded again"));
    const batch = here.user.swrMany(["held", "loading"], loader);
    await pass();
    load.open("loaded");
    await pass();
    check.open();
    expect(await batch).toEqual({ val: ["held", "loaded"] });
    expect(loader).not.toHaveBeenCalled();
  });
});
