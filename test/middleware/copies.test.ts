import { Redis } from "@upstash/redis";
import * as core from "cairn-cache";
import * as fleet from "cairn-cache/fleet";
import * as middleware from "cairn-cache/middleware";
import * as node from "cairn-cache/node";
import * as stores from "cairn-cache/stores";
import { beforeAll, beforeEach, describe, expect, it, vi } from "vitest";
import { pass } from "./deferred.ts";
import { fakeClock, gate, KEY, live, PlainStore, valueAt } from "./support.ts";

// Next.js and hot reloads evaluate the package several times in one process, while clients live on `globalThis`.

const first = { ...core, ...fleet, ...middleware, ...node, ...stores };
const second = {};

beforeAll(async () => {
  vi.resetModules();
  for (const entry of [
    await import("cairn-cache"),
    await import("cairn-cache/fleet"),
    await import("cairn-cache/middleware"),
    await import("cairn-cache/node"),
    await import("cairn-cache/stores"),
  ]) {
    Object.assign(second, entry);
  }
  expect(second.withWriteBehind).not.toBe(first.withWriteBehind);
});

describe("a write that another copy has queued", () => {
  beforeEach(fakeClock);

  it("is read, and is cancelled by a removal", async () => {
    const plain = new PlainStore();
    const [one, other] = [first, second].map((copy) => copy.withWriteBehind().wrap(plain));
    await one.set("n", "k", live("revoked"));
    expect(await valueAt(other, "k")).toBe("revoked");
    await other.remove("n", "k");
    await pass(1000);
    expect([await valueAt(one, "k"), plain.held()]).toEqual([undefined, []]);
  });

  it("is cancelled by a removal through another client of the same backend", async () => {
    const plain = new PlainStore();
    const otherClient = Object.assign(new PlainStore(), { rows: plain.rows });
    await first.withWriteBehind().wrap(plain).set("n", "k", live("revoked"));
    await second.withWriteBehind().wrap(otherClient).remove("n", "k");
    await pass(1000);
    expect(plain.held()).toEqual([]);
  });
});

it("shares an open circuit with another copy", async () => {
  const plain = new PlainStore();
  plain.fail();
  await first.withCircuitBreaker({ threshold: 1, cooldown: "1h" }).wrap(plain).get("n", "k");
  expect((await second.withCircuitBreaker().wrap(plain).get("n", "k")).err?.code).toBe("circuit_open");
});

it.each([
  ["of one name", { name: "origin" }, (loader) => () => loader()],
  ["of one loader", {}, (loader) => loader],
])("counts the calls %s together with another copy's limitLoader", async (_, options, rebuild) => {
  const origin = gate();
  const loader = () => origin.opened;
  const [one, other] = [first, second].map((copy) =>
    copy.limitLoader(rebuild(loader), { concurrency: 1, queue: 0, ...options }),
  );
  const running = one("a");
  const refused = other("b");
  origin.open();
  await expect(refused).rejects.toMatchObject({ code: "overloaded" });
  await running;
});

it("finds and invalidates what another copy has memoized, and passes on its loader's error", async () => {
  const { user } = first.createCache({ user: new first.Namespace() });
  const broken = new Error("down");
  const fn = vi.fn((ids) => (ids.size ? ids.size : Promise.reject(broken)));
  const [one, other] = [first, second].map((copy) => copy.memoize(user, fn, { name: "count" }));
  expect([await one(new Set([1, 2])), await other(new Set([2, 1])), fn.mock.calls.length]).toEqual([2, 2, 1]);
  await other.invalidate(new Set([1, 2]));
  await one(new Set([1, 2]));
  expect(fn).toHaveBeenCalledTimes(2);
  await expect(other(new Set())).rejects.toBe(broken);
});

it("opens what another copy has encrypted, for the tenant of another copy's prefix", async () => {
  const plain = new PlainStore();
  const encryptionKey = await crypto.subtle.generateKey({ name: "AES-GCM", length: 256 }, false, [
    "encrypt",
    "decrypt",
  ]);
  const [one, other] = [
    [first, second],
    [second, first],
  ].map(
    ([outer, inner]) =>
      new outer.EncryptedStore({
        store: inner.withPrefix("a").wrap(plain),
        encryptionKey,
        encryptionKeyHash: "1",
      }),
  );
  await one.set("n", "k", live("secret"));
  expect(await valueAt(other, "k")).toBe("secret");

  const [{ namespace, key, entry }] = plain.held();
  await plain.set(namespace.replace("/a/", "/b/"), key, entry);
  const store = second.withPrefix("b").wrap(plain);
  const moved = await new first.EncryptedStore({ store, encryptionKey, encryptionKeyHash: "1" }).get(
    "n",
    "k",
  );
  expect(moved.err?.code).toBe("tampered");
});

it("keeps the bulk calls of another copy's store", async () => {
  const wrapped = (await second.withEncryption(KEY)).wrap(
    first.withPrefix("a").wrap(new first.CloudflareStore({ domain: "example.com" })),
  );
  expect(wrapped.getMany).toBeTypeOf("function");
});

it.each([
  ["CloudflareStore", () => ({ domain: "example.com" })],
  ["UpstashRedisStore", () => ({ redis: new Redis({ url: "https://127.0.0.1", token: "token" }) })],
])("gives a %s that is built per request the identity that it has in another copy", (name, config) => {
  expect(new second[name](config()).identity).toBe(new first[name](config()).identity);
});

// The check would add to every bundle for `MemoryStore`, so that class has the ordinary one.
const CLASSES = Object.keys(first).filter((name) => /^(?!Memory)[A-Z]\w*(Store|Coordinator)$/.test(name));

it.each(CLASSES)("knows another copy's %s by instanceof, and takes it for no other class", (name) => {
  const instance = Object.create(first[name].prototype);
  expect(CLASSES.filter((each) => instance instanceof second[each])).toEqual([name]);
});
