import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { withEncryption, withPrefix } from "cairn-cache/middleware";
import { describe, expect, it } from "vitest";
import { libsqlFile, running, served } from "./application.ts";
import { inProcess } from "./in-process.ts";
import { BIN, NODE } from "./process.ts";

const TAGS = { "a/1": ["x"], "a/2": ["x", "y"], "b/1": ["y"], "-c": [] };
const KEYS = Object.keys(TAGS);

async function application(isCoordinated = true) {
  const database = libsqlFile();
  const options = isCoordinated ? { coordinator: database.coordinator() } : {};
  const [user, other] = ["user", "user2"].map((name) => running(name, database.store, options));
  for (const [key, tags] of Object.entries(TAGS)) {
    for (const namespace of [user, other]) await namespace.set(key, 1, { tags });
  }
  return { ...database, user, other, cli: inProcess(database.env) };
}

describe("invalidate", () => {
  it.each([
    ["-- a/1 -c", ["a/2", "b/1"]],
    ["--tag x --tag y -y", ["-c"]],
    ["--tag x --tag y --match all -y", ["a/1", "b/1", "-c"]],
    ["--prefix a/ -y", ["b/1", "-c"]],
    ["--pattern */1 -y", ["a/2", "-c"]],
    ["--all -y", []],
  ])("user %s reaches the memory of a running cache, and no other namespace", async (line, left) => {
    const { cli, user, other } = await application();
    const { code, stdout } = await cli(`invalidate user ${line}`);
    expect([code, stdout]).toEqual([0, expect.stringMatching(/^Invalidated .* Running isolates follow/)]);
    expect([await served(user, KEYS), await served(other, KEYS)]).toEqual([left, KEYS]);
  });

  it("changes nothing widely without --yes where nobody can be asked", async () => {
    const { cli, user } = await application();
    const { code, stderr } = await cli("invalidate user --all");
    expect([code, stderr]).toEqual([
      2,
      expect.stringMatching(/Invalidate every entry in user at file:.*--yes/),
    ]);
    expect(await served(user, KEYS)).toEqual(KEYS);
  });

  // `script` of util-linux gives the command a terminal.
  it.runIf(spawnSync("script", ["--version"]).status === 0).each([
    ["", 3, KEYS],
    ["y", 0, []],
  ])("asks on a terminal, and takes %j for its answer", async (answer, code, left) => {
    const { env, user } = await application();
    const child = spawn("script", ["-qec", '"$NODE" "$BIN" invalidate user --all', "/dev/null"], {
      env: { ...env, NODE, BIN, PATH: process.env.PATH },
    });
    let shown = "";
    child.stdout.on("data", function onData(chunk) {
      shown += chunk;
      if (!shown.includes("[y/N]")) return;
      child.stdout.off("data", onData);
      child.stdin.write(`${answer}\n`);
    });
    expect((await once(child, "close"))[0]).toBe(code);
    expect(await served(user, KEYS)).toEqual(left);
  });

  it("leaves no history by looking, so that it still refuses afterwards", async () => {
    const { cli, client } = await application(false);
    for (const line of ["inspect user a/1", "snapshot"]) expect((await cli(line)).code).toBe(0);
    expect((await cli("invalidate user --all -y")).code).toBe(3);
    expect((await client.execute("SELECT name FROM sqlite_master WHERE type = 'table'")).rows).toEqual([
      { name: "cache" },
    ]);
  });

  it.each([
    ["has dropped its coordinator", undefined],
    ["has given its coordinator a prefix", { prefix: "new" }],
  ])("does not claim success in the old history of an application that %s", async (_name, options) => {
    const { cli, store, coordinator } = await application();
    const user = running("user", store, { coordinator: options && coordinator(options) });
    await user.setMany(KEYS.map((key) => [key, 2]));
    const { code, stdout, stderr } = await cli("invalidate user a/1");
    expect([code, stdout, stderr]).toEqual([3, "", expect.stringContaining("may have no effect")]);
    expect(await served(user, KEYS)).toEqual(KEYS);
  });

  it("does not claim success while most entries are still from the history that the application left", async () => {
    const { cli, store, coordinator } = await application();
    const user = running("user", store, { coordinator: coordinator({ prefix: "new" }), stale: "3h" });
    await user.set("a/1", 2);
    const { code, stderr } = await cli("invalidate user a/1");
    expect([code, stderr]).toEqual([3, expect.stringContaining("may have no effect")]);
    expect(await served(user, ["a/1"])).toEqual(["a/1"]);
  });

  it.each([
    ["follows the history", true, 0, []],
    ["has left the history", false, 3, ["a"]],
  ])("tells that a version and tenant that were not named %s", async (_name, follows, code, left) => {
    const { env, store, coordinator } = libsqlFile();
    const isolate = (options = {}) =>
      running("user", withPrefix("acme").wrap(store), { version: 2, ...options });
    await isolate({ coordinator: coordinator() }).set("a", 1);
    const user = isolate(follows ? { coordinator: coordinator() } : {});
    await user.set("a", 2);
    expect((await inProcess(env)("invalidate user a")).code).toBe(code);
    expect(await served(user, ["a"])).toEqual(left);
  });

  it.each(["--tenant acme", "--namespace-version 2"])(
    "says before and after that %s does not narrow it",
    async (option) => {
      const { cli, user } = await application();
      const WIDER = "in user, for every version and tenant that shares its history";
      expect((await cli(`invalidate user --all ${option}`)).stderr).toContain(WIDER);
      expect((await cli(`invalidate user --all -y ${option}`)).stdout).toContain(WIDER);
      expect(await served(user, KEYS)).toEqual([]);
    },
  );

  it("points to --pattern when a key with a star names no entry", async () => {
    const { cli, user } = await application();
    expect((await cli("invalidate user a/*")).stderr).toContain("--pattern");
    expect(await served(user, KEYS)).toEqual(KEYS);
  });

  it("does not take the stored name of an encrypted entry for its key, and says what it cannot confirm", async () => {
    const { env, store, coordinator } = libsqlFile();
    const encrypted = (await withEncryption(btoa("k".repeat(32)))).wrap(store);
    const user = running("user", encrypted, { coordinator: coordinator() });
    await user.set("a", 1);
    const cli = inProcess(env);
    const [{ key }] = (await cli("keys user --json")).json;
    expect((await cli("inspect user --json", key)).json.state).toBe("encrypted");
    const refused = await cli("invalidate user", key);
    expect([refused.code, refused.stderr]).toEqual([2, expect.stringContaining("CAIRN_CACHE_KEY")]);
    expect((await cli("keys user --json")).json).toHaveLength(1);

    const { code, stderr } = await cli("invalidate user a");
    expect([code, stderr]).toEqual([0, expect.stringContaining("No entry could be read to confirm")]);
    expect(await served(user, ["a"])).toEqual([]);
  });

  it("works where the database has only the coordinator, and makes no table there", async () => {
    const { env, client, coordinator } = libsqlFile();
    const user = running("user", undefined, { coordinator: coordinator() });
    await user.set("a", 1);
    expect((await inProcess(env)("invalidate user a --json")).json).toEqual({ recorded: true, deleted: 0 });
    expect(await served(user, ["a"])).toEqual([]);
    await expect(client.execute("SELECT * FROM cache")).rejects.toThrow("no such table");
  });

  describe("--no-coordinator", () => {
    it.each([
      ["a/1 absent", 0, ["a/2", "b/1", "-c"]],
      ["--tag y -y", 0, ["a/1", "-c"]],
      ["--tag absent -y", 3, KEYS],
    ])(
      "%s deletes from the store, says that isolates were not told, and exits with %d",
      async (line, code, left) => {
        const { cli, store } = await application(false);
        const outcome = await cli(`invalidate user --no-coordinator --json ${line}`);
        expect([outcome.code, outcome.json]).toEqual([
          code,
          { recorded: false, deleted: KEYS.length - left.length },
        ]);
        expect(outcome.stderr).toContain("Running isolates were not told");
        expect(await served(running("user", store), KEYS)).toEqual(left);
        expect(await served(running("user2", store), KEYS)).toEqual(KEYS);
      },
    );

    it("says that it cannot see the tags of encrypted entries without the key", async () => {
      const { env, store } = libsqlFile();
      const encrypted = (await withEncryption(btoa("k".repeat(32)))).wrap(store);
      await running("user", encrypted).set("a", 1, { tags: ["x"] });
      const { code, stderr } = await inProcess(env)("invalidate user --no-coordinator --tag x -y");
      expect([code, stderr]).toEqual([
        3,
        expect.stringMatching(/could not judge 1 entry. Set CAIRN_CACHE_KEY/),
      ]);
    });
  });
});

it.each(["token\n", "\u200b", '"quoted"'])("takes the key or tag %j as it is printed", async (name) => {
  const { store, env } = libsqlFile();
  const user = running("user", store);
  const cli = inProcess(env);
  for (const option of ["", "--tag "]) {
    await user.set(name, 1, { tags: [name] });
    const [printed] = /".*"/.exec((await cli("keys user")).stdout);
    expect((await cli(`inspect user ${printed}`)).code).toBe(0);
    expect((await cli(`invalidate user ${option}${printed} --no-coordinator -y`)).code).toBe(0);
    expect((await store.get("user", name)).val).toBeUndefined();
  }
});

describe("expire", () => {
  it.each([
    ["-- a/1 -c", ["a/1", "-c"]],
    ["--tag x -y", ["a/1", "a/2"]],
    ["--tag x --tag y --match all -y", ["a/2"]],
    ["--prefix b/ -y", ["b/1"]],
    ["--pattern */1 -y", ["a/1", "b/1"]],
    ["--all -y", KEYS],
  ])("user %s makes those entries stale in a running cache, and drops none", async (line, stale) => {
    const { cli, user, other } = await application();
    const statusesIn = (namespace) =>
      Promise.all(KEYS.map(async (key) => (await namespace.lookup(key)).val.status));
    const { code, stdout } = await cli(`expire user ${line}`);
    expect([code, stdout]).toEqual([0, expect.stringMatching(/^Expired .* within their maxLag\.\n$/)]);
    expect(await statusesIn(user)).toEqual(KEYS.map((key) => (stale.includes(key) ? "stale" : "fresh")));
    expect(await statusesIn(other)).toEqual(KEYS.map(() => "fresh"));
  });

  it.each([
    [true, "--all", 2, "Add --yes"],
    [true, "a/1 --no-coordinator", 2, "use invalidate --no-coordinator"],
    [false, "a/1", 3, "has no history"],
  ])(
    "changes nothing for an application with a coordinator: %s, given %s",
    async (isCoordinated, line, code, told) => {
      const { cli, store } = await application(isCoordinated);
      const before = await store.get("user", "a/1");
      expect(await cli(`expire user ${line}`)).toMatchObject({ code, stderr: expect.stringContaining(told) });
      expect([await store.get("user", "a/1"), (await cli("inspect user a/1 --json")).json.state]).toEqual([
        before,
        "fresh",
      ]);
    },
  );
});
