import { readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { firstReleaseFiles } from "../support/first-release.ts";
import { typeCheck } from "../support/tsc.ts";

const PASSES = { code: 0, output: "" };
const sourceOf = (name) => readFileSync(new URL(`sources/${name}`, import.meta.url), "utf8");
const unkeyStores = sourceOf("unkey-stores.ts");
const moved = (source) => source.replaceAll('from "@unkey/cache', 'from "cairn-cache');

it("compiles stores that use the names of our capabilities, as @unkey/cache does", async () => {
  const wrapped = `${moved(unkeyStores)}
    import { withPrefix } from "cairn-cache/middleware";
    export const prefixed: Store<string, number> = withPrefix("tenant").wrap(privates);`;
  expect(await typeCheck({ "original.ts": unkeyStores, "moved.ts": wrapped })).toEqual(PASSES);
});

it("compiles code that uses the capabilities, as the first release does", async () => {
  const today = sourceOf("capability-users.ts");
  const released = today
    .replaceAll('"cairn-cache"', '"./src/index.ts"')
    .replaceAll(/"cairn-cache\/(\w+)"/g, '"./$1/index.ts"');
  const { output } = await typeCheck({ "today.ts": today, "released.ts": released, ...firstReleaseFiles() });
  // The release's own source was written for other compiler options. Its types are the same under these.
  expect(output.split("\n").filter((line) => /\/(today|released)\.ts|^error/.test(line))).toEqual([]);
});

// A `Store` that has a member refuses a private one of that name, whatever its type. And a variable whose `list` can be
// called cannot hold an array there, short of `any`. docs/migrating.md names both cases.
it.each([
  [
    "a private member",
    "declare class Own extends Plain<string, number> implements Store<string, number> { private list: string[] }",
    "TS2420",
  ],
  ["a field, in a variable of the type Store", "export const own: Store<string, number> = fields;", "TS2322"],
])("differs from @unkey/cache on %s", async (_, line, code) => {
  const source = `${unkeyStores}\n${line}`;
  const { output } = await typeCheck({ "original.ts": source, "moved.ts": moved(source) });
  expect(output.match(/\w+\.ts\(.*?TS\d+/g)).toEqual([expect.stringMatching(`^moved.*${code}`)]);
});
