import { setTimeout as sleep } from "node:timers/promises";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import {
  bundle,
  COMPATIBILITY_DATES,
  COORDINATOR_EXPORT,
  coordinatorIn,
  startWorkerd,
  type Workerd,
} from "../support/miniflare.ts";
import { ask } from "./client.ts";
import { Origin, until } from "./origin.ts";

const origin = new Origin();
let workerd: Workerd;

beforeAll(async () => {
  const script = await bundle("test/workers/dependencies-worker.ts");
  const workers = ["one", "two"].map((name, at) => ({
    name,
    script,
    compatibilityDate: COMPATIBILITY_DATES[at],
    compatibilityFlags: ["nodejs_als"],
    env: { COORDINATOR: coordinatorIn("one") },
    exports: name === "one" ? COORDINATOR_EXPORT : {},
  }));
  workerd = await startWorkerd(workers, origin.handler);
});
afterAll(async () => {
  await workerd?.stop();
  expect(workerd?.complaints).toEqual([]);
});

/** A key with histories of its own, and a way to call each isolate about it. */
function stage() {
  const key = crypto.randomUUID();
  const inIsolate =
    (name: string) =>
    (path: string, query = {}) =>
      ask(workerd.urls[name], path, { history: key, key, ...query });
  return { key, one: inIsolate("one"), two: inIsolate("two") };
}

/** As `stage`, with the page of the price "3" in the memory of both isolates. */
async function stageWithPage() {
  const { key, one, two } = stage();
  origin.answer(key, "3");
  await one("/page");
  await until(async () => (await two("/cached-page")).tier === "memory");
  origin.answerLater(key, "4");
  return { key, one, two };
}

describe("withDependencies in two Workers on one Durable Object", () => {
  it("drops a page in both when one removes its price", async () => {
    const { one, two } = await stageWithPage();
    await one("/remove-price");
    for (const isolate of [one, two]) expect(await isolate("/cached-page")).toEqual({ status: "miss" });
    expect(await two("/page")).toMatchObject({ value: "page of 4" });
  });

  it("keeps the records of 30 concurrent requests apart, also where they share a load", async () => {
    const { key, one, two } = stage();
    const goods = ["tea", "milk", "salt"].map((good) => `${key}-${good}`);
    const pages = goods.flatMap((good) =>
      Array.from({ length: 10 }, (_, at) => ({ key: good, pageKey: `${good}-${at}` })),
    );
    const rendering = Promise.all(pages.map((page) => one("/page", page)));
    for (const good of goods) await until(async () => (await one("/begun", { key: good })).begun === 10);
    for (const good of goods) origin.answer(good, good);
    expect((await rendering).map(({ value }) => value)).toEqual(pages.map((page) => `page of ${page.key}`));
    expect(goods.map((good) => origin.count(good))).toEqual([1, 1, 1]);
    for (const page of pages) await until(async () => (await two("/cached-page", page)).value);

    await two("/remove-price", { key: goods[1] });
    for (const isolate of [one, two]) {
      const answers = await Promise.all(pages.map((page) => isolate("/cached-page", page)));
      expect(answers.map(({ status }) => status)).toEqual(
        pages.map((page) => (page.key === goods[1] ? "miss" : "fresh")),
      );
    }
  });

  it("does not keep a page whose price the other isolate removed while it was loading", async () => {
    const { key, one, two } = stage();
    const rendering = one("/page");
    await origin.called(key);
    await two("/remove-price");
    origin.answer(key, "3");
    origin.answerLater(key, "4");
    await rendering;
    for (const isolate of [one, two]) expect(await isolate("/page")).toMatchObject({ value: "page of 4" });
  });
});

describe("expire with a selector in two Workers", () => {
  it.each(["/expire-tag", "/expire-prefix"])(
    "%s has the price and its page served stale, and refreshed by one load",
    async (path) => {
      const { key, one, two } = await stageWithPage();
      await one(path);
      expect(await two("/cached-page")).toMatchObject({ value: "page of 3", status: "stale" });
      const during = await Promise.all(Array.from({ length: 10 }, () => two("/page")));
      expect(during.map(({ status }) => status)).toContain("stale");
      expect(during.map(({ status }) => status)).not.toContain("miss");

      for (const isolate of [two, one]) await until(async () => (await isolate("/page")).status === "fresh");
      expect(await one("/cached-page")).toMatchObject({ value: "page of 4" });
      expect(await two("/price")).toMatchObject({ value: "4", status: "fresh" });
      expect(origin.count(key)).toBe(2);
    },
  );
});

describe("softTimeout in two Workers", () => {
  it("answers concurrent requests with the old value, and stores the load that outlives them", async () => {
    const { key, one, two } = stage();
    await one("/set-old-quote");
    const answers = await Promise.all(Array.from({ length: 10 }, () => one("/quote")));
    expect(answers.map(({ value }) => value)).toEqual(Array(10).fill("old"));
    await origin.called(key);
    origin.answer(key, "new");
    await until(async () => (await two("/cached-quote")).value === "new");
    expect(origin.count(key)).toBe(1);
  });

  it("waits for the loader if the other isolate has removed the old value", async () => {
    const { key, one, two } = stage();
    await one("/set-old-quote");
    await two("/remove-quote");
    const reading = one("/quote");
    await origin.called(key);
    // Ten times the soft timeout. A slow machine can only make this wait longer.
    await sleep(200);
    origin.answer(key, "new");
    expect(await reading).toMatchObject({ value: "new" });
  });
});
