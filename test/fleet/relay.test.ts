import { createCache, MemoryStore, Namespace, unwrap } from "cairn-cache";
import { DurableObjectCoordinator } from "cairn-cache/fleet";
import { describe, expect, it } from "vitest";
import { RELAY_URL, type Stub } from "../../src/fleet/durable-object-protocol.ts";
import { Relay } from "../../src/fleet/relay/relay.ts";
import { MemoryHistories } from "../support/memory-engine.ts";
import { gate, pass, StagedStore, useFakeClock } from "../support/staging.ts";

// The real relay and its real client, over a stand-in for the binding whose replies can be held back.
// test/workers/fleet-relays.test.ts runs them in workerd.

useFakeClock();

function stage() {
  const [histories, shared] = [new MemoryHistories(), new StagedStore()];
  const world = {
    histories,
    /** Who asked which object. */
    requests: [] as string[],
    /** Runs before a reply goes back. */
    beforeReply: (_request: string): unknown => undefined,
    relay: new Relay((name) => stubOf("relay", name)),
    isolate(name: string) {
      const errors: Error[] = [];
      const binding = { idFromName: String, get: (object: string) => stubOf(name, object) };
      const { user } = createCache({
        user: new Namespace<string>({
          stores: [new MemoryStore(), shared],
          coordinator: new DurableObjectCoordinator({ binding, region: "east", lease: 0 }),
          fresh: "1h",
          stale: "1h",
          onError: (err) => errors.push(err),
        }),
      });
      return { user, errors };
    },
  };
  const stubOf = (sender: string, name: string): Stub => ({
    async fetch(url, { body }) {
      const request = `${sender} asks ${name.startsWith("relay") ? "relay" : "history"}`;
      world.requests.push(request);
      const message = JSON.parse(body);
      const reply =
        url === RELAY_URL ? await world.relay.answer(message) : histories.exchange(name, message.request);
      await world.beforeReply(request);
      return { status: 200, json: async () => structuredClone(reply) };
    },
  });
  return world;
}

describe("a relay", () => {
  it("answers new isolates about an old entry from what it has looked up, and keeps that up to date", async () => {
    const world = stage();
    const writer = world.isolate("writer").user;
    unwrap(await writer.set("key", "old", { tags: ["red"] }));
    unwrap(await writer.remove("other"));
    const read = () => world.isolate("new").user.swr("key", () => "new", { tags: ["red"] });
    await read();
    world.requests.length = 0;
    expect(await read()).toEqual({ val: "old" });
    expect(world.requests).toEqual(["new asks relay"]);

    unwrap(await writer.invalidate({ tags: ["red"] }));
    await pass(501);
    expect(await read()).toEqual({ val: "new" });
  });

  it("does not make a miss of an entry that is newer than its copy", async () => {
    const world = stage();
    await world.isolate("first").user.get("key");
    world.histories.flush();
    unwrap(await world.isolate("writer").user.set("key", "value"));
    expect(await world.isolate("new").user.get("key")).toEqual({ val: "value" });
  });

  it("counts its age from when it asked, however late the reply came", async () => {
    const world = stage();
    const [reader, writer] = [world.isolate("reader").user, world.isolate("writer").user];
    unwrap(await writer.set("key", "old"));
    const slow = gate();
    world.beforeReply = (request) => request === "relay asks history" && slow;
    const first = world.isolate("first").user.get("key");
    await pass(10);
    unwrap(await writer.invalidate({ prefix: "k" }));
    await pass(400);
    slow.open();
    await first;
    expect(await reader.get("key")).toEqual({ val: "old" });
    await pass(600);
    expect(await reader.get("key")).toEqual({ val: undefined });
  });

  it("is passed over by an isolate that is ahead of it", async () => {
    const world = stage();
    unwrap(await world.isolate("writer").user.set("key", "old"));
    await world.isolate("first").user.get("key");
    const { user } = world.isolate("remover");
    unwrap(await user.invalidate({ prefix: "k" }));
    expect(await user.get("key")).toEqual({ val: undefined });
  });

  it("is not asked by an isolate whose own change went to an epoch that it may not know", async () => {
    const world = stage();
    unwrap(await world.isolate("writer").user.set("key", "old"));
    await world.isolate("first").user.get("key");
    world.histories.flush();
    const { user } = world.isolate("remover");
    const slow = gate();
    world.beforeReply = (request) => request === "remover asks history" && slow;
    const removing = user.invalidate({ prefix: "k" });
    expect(await user.get("key")).toEqual({ val: "old" });
    slow.open();
    unwrap(await removing);
    expect(await user.get("key")).toEqual({ val: undefined });
  });

  it("that has restarted brings an isolate what it missed", async () => {
    const world = stage();
    const { user } = world.isolate("reader");
    unwrap(await user.setMany(["key", "kept"].map((key) => [key, "old"])));
    unwrap(await world.isolate("writer").user.invalidate({ prefix: "key" }));
    await pass(1000);
    world.requests.length = 0;
    expect(await user.get("kept")).toEqual({ val: "old" });
    expect(world.requests).toEqual(["reader asks relay", "relay asks history"]);
    expect(await user.get("key")).toEqual({ val: undefined });
  });

  it.each([
    ["hangs", () => gate(), "A relay took over 1000 ms"],
    ["fails", () => Promise.reject(new Error("reset")), "The durable-object coordinator failed; see cause"],
  ])("that %s is no outage: it is reported, and left alone for 10 s", async (_, fault, message) => {
    const world = stage();
    const { user, errors } = world.isolate("reader");
    unwrap(await user.setMany(["key", "kept"].map((key) => [key, "old"])));
    unwrap(await world.isolate("writer").user.invalidate({ prefix: "key" }));
    world.beforeReply = (request) => request === "reader asks relay" && fault();
    await pass(1000);
    expect((await Promise.all([user.get("key"), pass(1000)]))[0]).toEqual({ val: undefined });
    expect(errors).toMatchObject([{ message }]);

    world.beforeReply = () => {};
    for (const [ms, asked] of [
      [5000, "history"],
      [5000, "relay"],
    ] as const) {
      await pass(ms);
      world.requests.length = 0;
      await user.get("kept");
      expect(world.requests[0]).toBe(`reader asks ${asked}`);
    }
  });
});

it.each([0, 1.5, "2", 1001])("DurableObjectCoordinator refuses %j relays", (relays) => {
  const binding = { idFromName: String, get: () => ({}) };
  expect(() => new DurableObjectCoordinator({ binding, relays } as never)).toThrow(
    "relays must be a whole number",
  );
});
