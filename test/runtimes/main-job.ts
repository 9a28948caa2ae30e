// What the package is for, as one script that any runtime can run. It gives what it saw, as JSON data.
import { createCache, DefaultStatefulContext, Namespace, unwrap, withDependencies } from "cairn-cache";
import { createCacheHandler } from "cairn-cache/http";
import { withEncryption } from "cairn-cache/middleware";
import { MemoryStore, WebStorageStore } from "cairn-cache/stores";

const KEY = "MDEyMzQ1Njc4OWFiY2RlZjAxMjM0NTY3ODlhYmNkZWY=";

const ctx = new DefaultStatefulContext();
const errors: string[] = [];
const onError = (error: Error) => errors.push(error.message);
const options = { fresh: "1m", stale: "15m", storeTimeout: "20s", onError };

/** The shared tier. It holds only text, as a database would. */
const items = new Map<string, string>();
const storage = {
  get length() {
    return items.size;
  },
  key: (index: number) => [...items.keys()][index] ?? null,
  getItem: (key: string) => items.get(key) ?? null,
  setItem: (key: string, text: string) => void items.set(key, text),
  removeItem: (key: string) => void items.delete(key),
};

/** The namespace as one request builds it. Without `persistentMap`, as a new isolate would. */
async function open<TValue = string>(persistentMap = new Map()) {
  const stores = [
    new MemoryStore({ persistentMap }),
    (await withEncryption(KEY)).wrap(new WebStorageStore({ storage })),
  ];
  return createCache({ user: new Namespace<TValue>(ctx, { stores, ...options }) }).user;
}

function gate<TValue = void>() {
  let release = (_: TValue) => {};
  const released = new Promise<TValue>((resolve) => {
    release = resolve;
  });
  return { release, released };
}

async function tiers() {
  const lookUp = async (memory: Map<unknown, unknown>) => {
    const { value, tier = "origin" } = unwrap(await (await open(memory)).lookup("tiers", () => "Ada"));
    await ctx.drain();
    return `${value} from ${tier}`;
  };
  const [first, second] = [new Map(), new Map()];
  return [await lookUp(first), await lookUp(first), await lookUp(second), await lookUp(second)];
}

async function oneLoad() {
  const memory = new Map();
  const requests = await Promise.all(Array.from({ length: 100 }, () => open<number>(memory)));
  let loads = 0;
  const results = await Promise.all(requests.map((user) => user.swr("one-load", async () => ++loads)));
  return { loads, answered: results.filter(({ val }) => val === 1).length };
}

async function staleRefresh() {
  const user = await open();
  unwrap(await user.set("stale", "old", { fresh: 0 }));
  const origin = gate<string>();
  const during = unwrap(await user.swr("stale", () => origin.released));
  origin.release("new");
  await ctx.drain();
  return {
    during,
    after: unwrap(await user.get("stale")),
    elsewhere: unwrap(await (await open()).get("stale")),
  };
}

async function removeDuringLoad() {
  const user = await open();
  const [started, origin] = [gate(), gate<string>()];
  const loading = user.swr("revoked", () => {
    started.release();
    return origin.released;
  });
  await started.released;
  unwrap(await user.remove("revoked"));
  origin.release("valid");
  await loading;
  await ctx.drain();
  return { here: unwrap(await user.has("revoked")), elsewhere: unwrap(await (await open()).has("revoked")) };
}

async function richValues() {
  const value = {
    at: new Date(5),
    count: 2n ** 70n,
    roles: new Map([["admin", new Set(["read"])]]),
    bytes: new Uint8Array([0, 255]),
    absent: undefined,
    text: "top secret 😀\ud800",
  };
  unwrap(await (await open<typeof value>()).set("rich", value));
  const read = unwrap(await (await open<typeof value>()).get("rich")) as typeof value;
  return {
    at: read.at.getTime(),
    count: `${read.count + 1n}`,
    mayRead: read.roles.get("admin")?.has("read"),
    bytes: read.bytes instanceof Uint8Array && [...read.bytes],
    hasAbsent: "absent" in read,
    text: read.text,
    isInClear: [...items.values()].join().includes("top secret"),
  };
}

async function tags() {
  const { post } = createCache({ post: new Namespace<string>(ctx, options) });
  unwrap(await post.set("1", "by Ada", { tags: ["ada"] }));
  unwrap(await post.set("2", "by Emmy", { tags: ["emmy"] }));
  unwrap(await post.invalidate({ tags: ["ada"] }));
  return unwrap(await post.getMany(["1", "2"])).map((value) => value ?? "gone");
}

async function softInvalidation() {
  const { post } = createCache({ post: new Namespace<string>(ctx, options) });
  unwrap(await post.set("1", "old", { tags: ["ada"] }));
  unwrap(await post.set("2", "untouched"));
  unwrap(await post.expire({ tags: ["ada"] }));
  const during = unwrap(await post.swrMany(["1", "2"], (keys) => keys.map(() => "new")));
  await ctx.drain();
  return { during, after: unwrap(await post.getMany(["1", "2"])) };
}

async function softTimeout() {
  const { post } = createCache({
    post: new Namespace<string>(ctx, { ...options, staleIfError: "1h", softTimeout: 5 }),
  });
  unwrap(await post.set("1", "old", { fresh: 0, stale: 0 }));
  const origin = gate<string>();
  const during = unwrap(await post.swr("1", () => origin.released));
  origin.release("new");
  await ctx.drain();
  return { during, after: unwrap(await post.get("1")) };
}

/** A job of its own, since not every runtime has an `AsyncLocalStorage` to give it. */
export async function dependencyJob(storage: Parameters<typeof withDependencies>[1]) {
  const namespace = () => new Namespace<string>(ctx, options);
  const { price, cart, page } = withDependencies(
    createCache({ price: namespace(), cart: namespace(), page: namespace() }),
    storage,
  );
  const goods = ["tea", "milk", "salt"];
  const pause = () => new Promise((resolve) => setTimeout(resolve, 1));
  // The timers make the three loads take turns, so that each must find its own record again.
  const cartOf = async (good: string) => {
    await pause();
    return unwrap(await price.swr(good, () => pause().then(() => good)));
  };
  const pageOf = async (good: string) => {
    await pause();
    return unwrap(await cart.swr(good, cartOf));
  };
  const statuses = () => Promise.all(goods.map(async (good) => unwrap(await page.lookup(good)).status));

  await Promise.all(goods.map((good) => page.swr(good, pageOf)));
  await ctx.drain();
  const before = await statuses();
  unwrap(await price.remove("tea"));
  unwrap(await price.expire({ prefix: "mi" }));
  return { before, after: await statuses(), errors };
}

async function http() {
  let renders = 0;
  const headers = { "cache-control": "public, max-age=60", etag: '"page"' };
  const handler = () => new Response(`render ${++renders}`, { headers });
  const handle = createCacheHandler({ handler, stores: [new MemoryStore()], onError });
  const get = async (init?: RequestInit) => {
    const response = await handle(new Request("http://127.0.0.1/page", init), ctx);
    const seen = `${response.status} ${await response.text()}`;
    await ctx.drain();
    return seen;
  };
  const seen = [await get(), await get(), await get({ headers: { "if-none-match": '"page"' } })];
  unwrap(await handle.invalidate({ path: "/page" }));
  return [...seen, await get()];
}

export async function mainJob() {
  const seen: Record<string, unknown> = {};
  for (const [name, step] of Object.entries({
    tiers,
    oneLoad,
    staleRefresh,
    removeDuringLoad,
    richValues,
    tags,
    softInvalidation,
    softTimeout,
    http,
  })) {
    seen[name] = await step();
    await ctx.drain();
  }
  return { ...seen, errors };
}
