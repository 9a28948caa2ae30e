import { createCache, Namespace } from "cairn-cache";
import { expect, it, vi } from "vitest";

function newCache() {
  const errors = [];
  const { page } = createCache({ page: new Namespace({ onError: (err) => errors.push(err) }) });
  return { page, errors };
}

const why = { code: "unserializable", key: "a", message: expect.stringMatching(/belongs to this request/) };

it.each([
  ["a Response", () => new Response("body")],
  ["a Request", () => new Request("http://localhost/", { method: "POST", body: "body" })],
  ["a stream", () => new Blob(["body"]).stream()],
  ["a WebSocket", () => new WebSocketPair()[0]],
  ["a Response inside a value", () => ({ pages: new Map([["home", [new Response("body")]]]) })],
])("gives %s to its own caller, does not keep it, and says why", async (_, make) => {
  const { page, errors } = newCache();
  const value = make();
  expect((await page.swr("a", () => value)).val).toBe(value);
  expect((await page.has("a")).val).toBe(false);
  expect(errors).toMatchObject([why]);
});

it("has the callers that joined such a load each load their own, side by side", async () => {
  const { page } = newCache();
  const { promise: allStarted, resolve } = Promise.withResolvers();
  const loader = vi.fn(async () => {
    const call = loader.mock.calls.length;
    if (call === 3) resolve();
    if (call > 1) await allStarted;
    return new Response(`body ${call}`);
  });
  const results = await Promise.all([1, 2, 3].map(() => page.swr("a", loader)));
  expect(await Promise.all(results.map(({ val }) => val.text()))).toEqual(["body 1", "body 2", "body 3"]);
});

it("refuses such a value in set, and drops the one that it was to replace", async () => {
  const { page } = newCache();
  await page.set("a", "old");
  expect((await page.set("a", new Response("body"))).err).toMatchObject(why);
  expect((await page.has("a")).val).toBe(false);
});

it("keeps what any request can use", async () => {
  const { page, errors } = newCache();
  const value = {
    headers: new Headers(),
    body: new Uint8Array(1e6),
    empty: new Response(null),
    blob: new Blob(["x"]),
  };
  await page.swr("a", () => value);
  expect([(await page.get("a")).val === value, errors]).toEqual([true, []]);
});
