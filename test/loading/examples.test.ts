import { readdirSync, readFileSync } from "node:fs";
import { afterEach, describe, expect, it, vi } from "vitest";
import { nightlyJob } from "../../examples/loading/await-using.ts";
import { usersOf } from "../../examples/loading/batches.ts";
import { respond } from "../../examples/loading/limit-loader.ts";
import { pageAt } from "../../examples/loading/load.ts";
import { afterOrgChange, afterRoleChange, rolesOf } from "../../examples/loading/memoize.ts";
import { cache as onEvent } from "../../examples/loading/on-event.ts";
import { cache as policies } from "../../examples/loading/policies.ts";
import { onPriceChanged, priceOf } from "../../examples/loading/refresh.ts";
import { seatsOf } from "../../examples/loading/schema.ts";
import { cache as typedKeys } from "../../examples/loading/typed-keys.ts";
import { cache as until } from "../../examples/loading/until.ts";
import { cache as warmed, warmPages } from "../../examples/loading/warm.ts";
import { down, pass, START, StagedStore, useFakeClock } from "../support/staging.ts";

const MINUTE = 60_000;
const read = (path: string) => readFileSync(new URL(`../../${path}`, import.meta.url), "utf8");
const slowly = (ms: number, value: unknown) => new Promise((resolve) => setTimeout(resolve, ms, value));

it("shows each example whole or links to it, shows no other code, and runs each here", () => {
  const files = readdirSync(new URL("../../examples/loading", import.meta.url));
  const blocks = [...read("docs/loading.md").matchAll(/^```ts\n(.*?)^```$/gms)].map(([, code]) => code);
  const pages = read("docs/loading.md") + read("docs/api.md");
  const shown = files.filter((file) => !pages.includes(`(../examples/loading/${file})`));
  expect(blocks.sort()).toEqual(shown.map((file) => read(`examples/loading/${file}`)).sort());
  for (const file of files) expect(read("test/loading/examples.test.ts")).toContain(`loading/${file}";`);
});

it("has stored the value of the typed key", async () => {
  expect(await typedKeys.role.get("org:7/user:ada")).toEqual({ val: "admin" });
});

describe("the recipe for", () => {
  useFakeClock();
  afterEach(() => {
    vi.restoreAllMocks();
    vi.unstubAllGlobals();
  });
  const listen = (method: "log" | "error") => vi.spyOn(console, method).mockImplementation(() => {}).mock;

  it("batches asks only for what is missing", async () => {
    const select = vi.fn(async (ids: string[]) =>
      ids
        .filter((id) => id !== "x")
        .map((id) => ({ id, name: id }))
        .reverse(),
    );
    await usersOf(["b"], select);
    expect((await usersOf([..."abxc"], select)).map((user) => user?.id)).toEqual(["a", "b", undefined, "c"]);
    expect(select.mock.calls).toEqual([[["b"]], [[..."axc"]]]);
  });

  it("memoize ignores the handle, and invalidates a call or a tag", async () => {
    const dbOf = (role: string) => ({ rolesOf: async () => [role] });
    const rolesFrom = async (role: string) =>
      (await Promise.all(["ada", "bob"].map((user) => rolesOf(dbOf(role), "acme", user)))).flat();
    await rolesFrom("admin");
    await afterRoleChange(dbOf(""), "acme", "bob");
    expect(await rolesFrom("guest")).toEqual(["admin", "guest"]);
    await afterOrgChange("acme");
    expect(await rolesFrom("none")).toEqual(["none", "none"]);
  });

  it("load revalidates by ETag, follows max-age, and keeps nothing marked no-store", async () => {
    const origin = vi.fn(async (url: string, { headers }) => {
      const control = url.endsWith("private") ? "no-store" : "max-age=5";
      const init = { headers: { etag: "v1", "cache-control": control } };
      return headers["if-none-match"]
        ? new Response(null, { ...init, status: 304 })
        : new Response("<p>", init);
    });
    vi.stubGlobal("fetch", origin);
    for (const wait of [0, 4999, 1, 4999]) {
      await pass(wait);
      expect((await pageAt("https://origin.invalid/")).val?.html).toBe("<p>");
    }
    expect(origin.mock.calls.map(([, { headers }]) => headers)).toEqual([{}, { "if-none-match": "v1" }]);
    for (const _ of [1, 2]) await pageAt("https://origin.invalid/private");
    expect(origin).toHaveBeenCalledTimes(4);
  });

  it("refresh replaces a fresh value, unless the origin fails", async () => {
    await priceOf("tea", async () => 3);
    expect(await onPriceChanged("tea", async () => 4)).toEqual({ val: 4 });
    expect((await onPriceChanged("tea", down)).err?.code).toBe("load_failed");
    expect(await priceOf("tea", down)).toEqual({ val: 4 });
  });

  it("staleIfError answers for six hours after stale, and reports the failure", async () => {
    const errors = listen("error");
    await policies.forecast.set("oslo", "snow");
    vi.setSystemTime(START + 370 * MINUTE - 1);
    expect([await policies.forecast.get("oslo"), await policies.forecast.swr("oslo", down)]).toEqual([
      { val: undefined },
      { val: "snow" },
    ]);
    expect(errors.calls).toMatchObject([[{ code: "load_failed" }]]);
    await pass(1);
    expect((await policies.forecast.swr("oslo", down)).err?.code).toBe("load_failed");
  });

  it("notFound spares the origin for 30 seconds", async () => {
    await policies.link.swr("a", () => undefined);
    await pass(29_999);
    expect(await policies.link.swr("a", () => "made")).toEqual({ val: undefined });
    await pass(1);
    expect(await policies.link.swr("a", () => "made")).toEqual({ val: "made" });
  });

  it("jitter keeps an entry fresh for 8 to 10 minutes", async () => {
    for (const [chance, minutes] of [
      [0, 10],
      [0.5, 9],
      [1, 8],
    ]) {
      vi.spyOn(Math, "random").mockReturnValue(chance);
      await policies.product.set("a", "tea");
      expect((await policies.product.lookup("a")).val?.freshUntil).toBe(START + minutes * MINUTE);
    }
  });

  it("refreshAhead has a new token before the old one ends", async () => {
    await policies.token.set("api", "old");
    await pass(50 * MINUTE);
    expect(await policies.token.swr("api", () => "new")).toEqual({ val: "old" });
    await pass(5 * MINUTE);
    expect(await policies.token.get("api")).toEqual({ val: "new" });
  });

  it("sliding keeps a draft that is read each quarter of an hour for 8 hours", async () => {
    await policies.draft.setMany([
      ["used", "text"],
      ["idle", "text"],
    ]);
    for (let minutes = 15; minutes <= 480; minutes += 15) {
      await pass(15 * MINUTE);
      expect((await policies.draft.has("used")).val).toBe(minutes < 480);
      if (minutes === 30) expect((await policies.draft.has("idle")).val).toBe(false);
    }
  });

  it("until ends on the quarter, and at midnight in Paris", async () => {
    await pass(20 * MINUTE);
    expect((await until.offer.lookup("today", () => "tea")).val).toMatchObject({
      freshUntil: Date.parse("2030-01-01T00:30Z"),
      staleUntil: Date.parse("2030-01-02T00:00+01:00"),
    });
  });

  it("schema refuses what does not fit, and does not keep it", async () => {
    expect(await seatsOf("acme", async () => '{"seats":"many"}')).toBe("invalid_value");
    expect(await seatsOf("acme", async () => '{"seats":5}')).toBe(5);
  });

  it("limitLoader sheds load, and stops calling an origin that is down", async () => {
    const statusesOf = async (count: number, geocode) => {
      const responses = Promise.all(
        Array.from({ length: count }, (_, at) => respond(`${count} ${at}`, geocode)),
      );
      await pass(5000);
      return (await responses).map(({ status }) => status);
    };
    expect(await statusesOf(23, () => slowly(10, "here"))).toEqual([...Array(22).fill(200), 503]);
    const statuses = await statusesOf(10, down);
    expect([statuses.slice(0, 5), statuses.at(-1)]).toEqual([Array(5).fill(502), 503]);
  });

  it("warm tells of each page, and gives those that failed", async () => {
    const log = listen("log");
    const render = async (path: string) => (path === "/broken" ? down() : `<h1>${path}`);
    expect(await warmPages(ReadableStream.from(["/", "/broken"]), render)).toEqual(["/broken"]);
    expect(log.calls.flat()).toEqual(["1. /: loaded", "2. /broken: failed"]);
    expect(await warmed.page.get("/")).toEqual({ val: "<h1>/" });
  });

  it("onEvent logs a load and a hit", async () => {
    const log = listen("log");
    onEvent.user.swr("a", () => slowly(40, "Ada") as Promise<string>);
    await pass(40);
    await onEvent.user.get("a");
    expect(log.calls.flat()).toEqual(["user: 1 in 40 ms", "user: fresh hit in memory"]);
  });

  it("await using ends the job only when the store has the value", async () => {
    const store = new StagedStore();
    store.once("set", (call) => slowly(100, undefined).then(call));
    const stored = nightlyJob(store, async () => "up").then(() => store.entry("sales")?.value);
    await pass(100);
    expect(await stored).toBe("up");
  });
});
