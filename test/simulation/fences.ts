import { readFile } from "node:fs/promises";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";
import { runHistory } from "./history.ts";
import { markersIn } from "./markers.ts";
import type { Guarantee, Product } from "./world.ts";

/** A safeguard that the source marks, and what happens without it. */
export interface Fence {
  /** The word after `@safeguard`. */
  id: string;
  /** What takes the place of the marked expression. It names nothing of the source, so renaming is safe. */
  without: string | ((original: string) => string);
  breaks: Guarantee;
  /** It takes hundreds of histories or more to catch, so only `npm run simulate -- --fences` tries that. */
  isDeep?: boolean;
}

const GONE = "gone stays gone";

/** An object that is worked out anew whenever it is looked at, instead of once. */
const lazily = (original: string) => `(($read) => new Proxy({}, {
  get: ($target, $name) => $read()?.[$name],
  ownKeys: () => Object.keys($read() ?? {}),
  getOwnPropertyDescriptor: ($target, $name) => Object.getOwnPropertyDescriptor($read() ?? {}, $name),
}))(() => (${original}))`;

export const FENCES: Fence[] = [
  { id: "position-before-load", without: lazily, breaks: GONE },
  { id: "joiner-checks-validity", without: "false", breaks: GONE },
  { id: "joiner-checks-window", without: "false", breaks: "windows", isDeep: true },
  { id: "previous-is-checked", without: "true", breaks: GONE },
  { id: "entry-ends-at-stale", without: "true", breaks: "windows" },
  { id: "failed-write-is-reported", without: "[]", breaks: "a broken store is a miss" },
  { id: "waiter-has-a-deadline", without: "Infinity", breaks: "every call settles" },
  { id: "lease-lasts-until-stored", without: "Promise.resolve()", breaks: "one load", isDeep: true },

  { id: "log-compares-epochs", without: "false", breaks: GONE },
  { id: "expire-reaches-the-fleet", without: "false", breaks: GONE, isDeep: true },
  { id: "lookup-compares-epochs", without: "true", breaks: GONE },
  { id: "lookup-minds-the-floor", without: "true", breaks: GONE },

  { id: "expired-tag-is-stale", without: "false", breaks: GONE, isDeep: true },
  { id: "soft-rule-is-stale", without: "false", breaks: GONE, isDeep: true },
  { id: "soft-timeout-checks-again", without: "false", breaks: GONE },

  { id: "hit-checks-dependencies", without: '"valid"', breaks: GONE },
  { id: "lookup-checks-dependencies", without: '"valid"', breaks: GONE },
  { id: "changed-dependency-keeps-its-position", without: "false", breaks: GONE, isDeep: true },
  { id: "dependencies-are-inherited", without: "undefined", breaks: GONE },

  { id: "mirror-has-a-floor", without: "0", breaks: GONE },
  { id: "sync-counts-from-sending", without: "Date.now()", breaks: GONE },
  { id: "clock-that-went-back-proves-nothing", without: "false", breaks: GONE },
  { id: "mirror-in-doubt-judges-nothing", without: "false", breaks: GONE, isDeep: true },
  { id: "bypass-serves-nothing-unchecked", without: "false", breaks: GONE },
  { id: "outage-forgets-no-change", without: "true", breaks: GONE },
  { id: "outage-ends", without: "60_000", breaks: GONE },
  { id: "pause-is-no-outage", without: "false", breaks: GONE, isDeep: true },
  { id: "one-refusal-is-no-outage", without: "false", breaks: GONE },
  { id: "early-lookup-has-every-tag", without: "true", breaks: GONE },
  { id: "changes-keep-their-order", without: "[]", breaks: GONE, isDeep: true },
  { id: "overtaken-set-fails", without: "false", breaks: GONE, isDeep: true },

  { id: "age-of-a-copy-counts", without: "0", breaks: GONE, isDeep: true },
  { id: "doubt-is-settled-by-the-history", without: "true", breaks: GONE, isDeep: true },
  { id: "relay-is-recent", without: "true", breaks: GONE, isDeep: true },
  { id: "relay-is-not-behind-its-caller", without: "false", breaks: GONE, isDeep: true },
  { id: "relay-counts-from-sending", without: "Date.now()", breaks: GONE, isDeep: true },
  { id: "relay-updates-its-lookups", without: "false", breaks: GONE, isDeep: true },

  { id: "new-holder-looks-again", without: "false", breaks: "one load" },
  { id: "waiter-waits-for-the-lease", without: "true", breaks: "one load" },
  { id: "lease-is-renewed", without: "undefined", breaks: "one load" },
  { id: "pause-ends-with-the-lease", without: "Infinity", breaks: "one load", isDeep: true },
];

/** The package, built anew with one fence taken out. Throws unless the source marks it exactly once. */
export async function productWithout({ id, without }: Fence): Promise<Product> {
  let found = 0;
  async function load({ path }: { path: string }) {
    let contents = await readFile(path, "utf8");
    for (const { start, end } of markersIn(path, contents).filter((marker) => marker.id === id)) {
      const replacement = typeof without === "string" ? without : without(contents.slice(start, end));
      contents = `${contents.slice(0, start)}(${replacement})${contents.slice(end)}`;
      found++;
    }
    return { contents, loader: "ts" as const };
  }
  const { outputFiles } = await build({
    entryPoints: [fileURLToPath(new URL("product.ts", import.meta.url))],
    bundle: true,
    write: false,
    logLevel: "error",
    globalName: "product",
    plugins: [{ name: "without a fence", setup: (bundler) => bundler.onLoad({ filter: /\.ts$/ }, load) }],
  });
  if (found !== 1) throw new Error(`The source marks the safeguard ${id} ${found} times, not once`);
  return new Function(`"use strict"; ${outputFiles[0]?.text}; return product;`)();
}

/** The first of `most` seeds whose history breaks the fence's guarantee once it is taken out. */
export async function seedThatCatches(fence: Fence, most: number): Promise<number | undefined> {
  const product = await productWithout(fence);
  for (let seed = 1; seed <= most; seed++) {
    const violations = await runHistory(product, seed);
    if (violations.some(({ guarantee }) => guarantee === fence.breaks)) return seed;
  }
}
