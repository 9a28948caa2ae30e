import type { CacheNamespace, Lookup, Result } from "../../src/index.ts";
import { type Order, read, track } from "./calls.ts";
import { type Load, type Part, readOf, spanOf } from "./facts.ts";
import { checkPage } from "./guarantees.ts";
import type { Isolate, View } from "./isolate.ts";

// The part of the application that uses `withDependencies`. A page is built from some users, and a site from a page.
// Nothing ever changes a page or a site itself, so only their dependencies can drop them.

const PAGE_READS = ["get", "swr", "lookup"] as const;
const USER_READS = ["get", "getMany", "swr", "swr", "swrMany", "lookup"] as const;

/** Longer than an entry's record may be, so that reading it makes a page depend on all users. */
const OVERSIZED_KEY = "o".repeat(16_385);

type PageRead = (typeof PAGE_READS)[number];
type Level = "page" | "site";

/** Reads users, or by chance what was built from them. */
export async function readAny(isolate: Isolate, order: Order): Promise<void> {
  const { random, scenario } = isolate.world;
  if (!random.chance(scenario.pageShare)) await read(isolate, random.pick(scenario.reads), order);
  else await visit(isolate, order, random.pick(PAGE_READS));
}

/** Reads the page or the site of the order's first key. */
export async function visit(isolate: Isolate, order: Order, kind: PageRead): Promise<void> {
  const level = isolate.world.random.pick(["page", "page", "site"] as const);
  // The first release records nothing, so a page that it loaded would be promised nothing.
  await readPage(isolate, isolate.openView(), level, isolate.isFirstRelease ? "get" : kind, order);
}

/** Gives the page's place in `world.pages`, unless it is a miss or its load has failed. */
async function readPage(isolate: Isolate, view: View, level: Level, kind: PageRead, order: Order) {
  const { world } = isolate;
  const key = `${level} of ${order.keys[0]}`;
  const label = `${kind}(${key})`.replaceAll("\0", "\\0");
  const facts = readOf(isolate, label, kind !== "get");
  world.count(isolate.isFirstRelease ? "page read by the first release" : `${level} read`);
  world.log?.(isolate.name, label);

  const loader = () => build(isolate, view, level, order);
  const { val } = await track(spanOf(isolate), label, callRead(view.page, kind, key, loader));
  const { value: id, status } = (typeof val === "object" ? val : { value: val }) as Partial<Lookup<number>>;
  if (id !== undefined) checkPage(facts, id, status === "fresh" ? "fresh" : undefined);
  return id;
}

function callRead(
  page: CacheNamespace<number>,
  kind: PageRead,
  key: string,
  loader: () => Promise<number>,
): Promise<Result<unknown>> {
  return kind === "get" ? page.get(key) : page[kind](key, loader);
}

/** The loader. It reads first and takes its time afterwards, so that changes come while it runs. */
async function build(isolate: Isolate, view: View, level: Level, order: Order): Promise<number> {
  const { world } = isolate;
  const { random, scenario } = world;
  const parts = await (level === "site" ? partsOfSite : partsOfPage)(isolate, view, order);
  await new Promise((resolve) => setTimeout(resolve, order.loadTime ?? random.upTo(scenario.loadTime)));
  if (!parts.length || random.chance(scenario.loadFailureRate / 2)) throw new Error("It cannot be built");
  world.log?.(
    isolate.name,
    `${level} ${world.pages.length} is built from ${parts.map(({ value }) => value.id ?? "a miss")}`,
  );
  return world.pages.push({ parts, builtAt: world.tick() }) - 1;
}

async function partsOfPage(isolate: Isolate, view: View, order: Order): Promise<Part[]> {
  const { world } = isolate;
  const ids = await read(isolate, world.random.pick(USER_READS), { ...order, user: view.user });
  const parts = ids.map((id, at): Part => {
    const key = order.keys[at] as string;
    const readAt = world.tick();
    const value = id === undefined ? undefined : world.values[id];
    if (value) return { value, readAt };
    // A miss counts as a value without tags that was loaded just now.
    const source: Load = {
      ...spanOf(isolate),
      keys: [key],
      startTime: world.scheduler.now,
      hasFailed: false,
    };
    return { value: { id, key, tags: [], source, fresh: 0, stale: 0 }, readAt };
  });
  if (world.random.chance(0.1) && !(await view.user.get(OVERSIZED_KEY)).err)
    world.count("page that depends on all users");
  return parts;
}

async function partsOfSite(isolate: Isolate, view: View, order: Order): Promise<Part[]> {
  const { world } = isolate;
  const id = await readPage(isolate, view, "page", "swr", order);
  const page = id === undefined ? undefined : world.pages[id];
  return page?.parts.map(({ value }) => ({ value, readAt: world.tick() })) ?? [];
}
