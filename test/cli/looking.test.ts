import { once } from "node:events";
import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { withPrefix } from "cairn-cache/middleware";
import { beforeAll, describe, expect, it } from "vitest";
import { libsqlFile, running } from "./application.ts";
import { inProcess } from "./in-process.ts";
import { commandWith, folder, start } from "./process.ts";

describe("looking into a store", () => {
  const { env, store, coordinator } = libsqlFile();
  const cli = inProcess(env);
  const HOSTILE = "\u001b]0;title\u0007\u009b2J\r\nfresh  forged\u202e\ud800";
  // biome-ignore lint/suspicious/noControlCharactersInRegex: they are what is looked for
  const ESCAPES = /[\0-\x09\x0b-\x1f\x7f-\x9f\u202e\ufffd]/;

  beforeAll(async () => {
    const user = running("user", store, { coordinator: coordinator(), staleIfError: "1h" });
    await user.set("fresh", { name: "Ada", since: new Date(0) }, { tags: ["org:1", "admin"] });
    await user.set("stale", 1, { fresh: 0 });
    await user.set("kept", 1, { fresh: 0, stale: 0 });
    await user.set("revoked", 1, { tags: ["org:1", "gone"] });
    await user.invalidate({ tags: ["gone"] });
    await running("page", withPrefix("acme").wrap(store), { version: 2 }).set("/", 1);
    await running("prefixed", store, { coordinator: coordinator({ prefix: "app" }) }).set("a", 1);
    await running(HOSTILE, store).set("a", 1);
    await running("odd", store).set(HOSTILE, 1, { tags: [HOSTILE] });
  });

  it("counts each namespace's entries by state", async () => {
    const { json, stderr } = await cli("stats --json");
    expect(json.namespaces).toMatchObject([
      { namespace: HOSTILE },
      { namespace: "page", version: "2", tenant: ["acme"], coordinated: false, entries: 1, fresh: 1 },
      { namespace: "odd" },
      { namespace: "prefixed", coordinated: false, fresh: 0, unchecked: 1 },
      {
        namespace: "user",
        version: null,
        coordinated: true,
        entries: 4,
        fresh: 1,
        stale: 1,
        kept: 1,
        invalidated: 1,
      },
    ]);
    expect(stderr).toContain("--coordinator-prefix");
  });

  it("lists the keys that a selector matches, with their states", async () => {
    expect(await cli("keys user --tag org:1")).toMatchObject({
      code: 0,
      stdout: "fresh        fresh\ninvalidated  revoked\n",
      stderr: "",
    });
    expect((await cli("keys user --json --limit 2")).json).toEqual([
      { key: "fresh", state: "fresh", tags: ["org:1", "admin"] },
      { key: "kept", state: "kept", tags: [] },
    ]);
  });

  it("shows one entry's state, time left, tags and value", async () => {
    const { stdout } = await cli("inspect user fresh");
    expect(stdout.replace(/\d{4}-\S+Z \(in \d+[hm] \d+[ms]\)/g, "TIME")).toBe(`key          fresh
state        fresh
fresh until  TIME
stale until  TIME
kept until   TIME
tags         org:1, admin
value        { name: 'Ada', since: 1970-01-01T00:00:00.000Z }
`);
  });

  it("shows the change that dropped an entry", async () => {
    expect((await cli("inspect user revoked")).stdout).toContain(
      "cause        an invalidate of the tag gone\n",
    );
    expect((await cli("inspect user revoked --json")).json.cause).toEqual({ type: "tag", tag: "gone" });
  });

  it("does not call an entry fresh if it could not find its coordinator", async () => {
    expect((await cli("inspect prefixed a --json")).json).toMatchObject({ state: "unchecked", value: 1 });
  });

  it("warns that an application outside the history serves an unproven entry", async () => {
    const { env, store, coordinator } = libsqlFile();
    await running("user", store, { coordinator: coordinator() }).set("a", 1);
    await running("user", store).set("a", 2);
    const { json, stderr } = await inProcess(env)("inspect user a --json");
    expect([json.state, stderr]).toEqual(["unproven", expect.stringContaining("may still serve")]);
  });

  it.each(["inspect user absent", "keys page"])(
    "exits with 3 and advice when %s finds nothing",
    async (line) => {
      const { code, stdout, stderr } = await cli(line);
      expect([code, stdout, stderr]).toEqual([3, "", expect.stringContaining("--namespace-version")]);
    },
  );

  it("prints names, keys, tags and values as text, never as terminal escapes", async () => {
    await running("odd", store).set("passable", HOSTILE, { tags: [HOSTILE] });
    const outcomes = [];
    for (const line of ["stats", "keys odd", "keys odd --json", "inspect odd passable"])
      outcomes.push(await cli(line));
    for (const { stdout } of outcomes) {
      expect(stdout).toContain(String.raw`\u001b]0;title`);
      expect(stdout).not.toMatch(ESCAPES);
      expect(stdout).not.toMatch(/^fresh {2}forged/m);
    }
    expect(outcomes[2].json).toContainEqual({ key: HOSTILE, state: "fresh", tags: [HOSTILE] });
  });
});

describe("a libSQL file", () => {
  it("is not created by a typo", async () => {
    const { code, stderr } = await commandWith()("stats --url file:typo.db");
    expect([code, stderr]).toEqual([1, expect.stringMatching(/no database file at .*typo\.db/)]);
    expect(readdirSync(folder)).not.toContain("typo.db");
  });

  it("is told from another file, whose name may need escaping", async () => {
    writeFileSync(join(folder, "my notes.txt"), "not a database ".repeat(100));
    const { code, stderr } = await inProcess()("stats --url", `file://${folder}/my%20notes.txt`);
    expect([code, stderr]).toEqual([1, expect.stringContaining("the file is not a database")]);
  });

  it("is pruned of its dead rows only, and gains no table by a typo", async () => {
    const { env, store, client } = libsqlFile("my table");
    await running("user", store).setMany([
      ["dead", 1],
      ["live", 1],
    ]);
    await client.execute(`UPDATE "my table" SET staleUntil = 1 WHERE key = 'user::dead'`);
    const { code, stderr } = await inProcess(env)("prune");
    expect([code, stderr]).toEqual([1, expect.stringContaining("no table of entries named cache")]);
    expect((await inProcess(env)("prune --json --table", "my table")).json).toEqual({ pruned: 1 });
    expect((await client.execute('SELECT key FROM "my table"')).rows).toEqual([{ key: "user::live" }]);
    await expect(client.execute("SELECT * FROM cache")).rejects.toThrow("no such table");
  });
});

describe("long work", () => {
  const { env, store, client } = libsqlFile();
  beforeAll(async () => {
    await running("user", store).set("0", 1);
    await client.execute(`WITH RECURSIVE copy(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM copy WHERE n < 10000)
      INSERT INTO cache SELECT 'user::' || n || printf('%.100c', '.'), value, freshUntil, staleUntil FROM copy, cache`);
  });

  it("shows its progress on stderr only", async () => {
    const { json, stderr } = await commandWith(env)("stats --json");
    expect(json.namespaces[0].entries).toBe(10_001);
    expect(stderr).toMatch(/^Counting: [\d,]+ entries, \d+ s$/m);
  });

  it.each(["keys", "snapshot"])("%s ends quietly when its reader has gone", async (command) => {
    const child = start([command, "user"], env);
    child.stdout.once("data", () => child.stdout.destroy());
    const [stderr, [code]] = await Promise.all([text(child.stderr), once(child, "close")]);
    expect([code, stderr.replace(/^\w+: .*\d+ s\n/gm, "")]).toEqual([0, ""]);
  });
});
