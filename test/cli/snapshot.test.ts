import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { createClient } from "@libsql/client";
import { LibSQLCoordinator } from "cairn-cache/fleet";
import { withEncryption } from "cairn-cache/middleware";
import { snapshot } from "cairn-cache/observe";
import { LibSQLStore } from "cairn-cache/stores";
import { describe, expect, it } from "vitest";
import { libsqlFile, running, served } from "./application.ts";
import { inProcess } from "./in-process.ts";
import { commandWith, folder, outcomeOf, start } from "./process.ts";

const KEY = btoa("k".repeat(32));

/** An application with two entries, and their snapshot in `file`. */
async function saved(file: string, isCoordinated = false) {
  const database = libsqlFile();
  const user = running("user", database.store, isCoordinated ? { coordinator: database.coordinator() } : {});
  await user.setMany([
    ["a", "é"],
    ["b", 1n],
  ]);
  const text = await new Response(snapshot(user)).text();
  writeFileSync(join(folder, file), text);
  return { ...database, text, cli: inProcess(database.env) };
}

describe("snapshot", () => {
  it("writes a private file, and replaces one only when told and only with a whole snapshot", async () => {
    const { env, text } = await saved("old.jsonl");
    const cli = commandWith(env);
    const path = join(folder, "old.jsonl");
    expect((await cli("snapshot -o old.jsonl")).code).toBe(2);
    expect((await cli("snapshot typo -y -o old.jsonl")).code).toBe(3);
    expect(readFileSync(path, "utf8")).toBe(text);
    expect(await cli("snapshot -y -o old.jsonl")).toMatchObject({ code: 0, stdout: "Saved 2 entries.\n" });
    expect(statSync(path).mode & 0o777).toBe(0o600);
    expect(readdirSync(folder).filter((name) => name.startsWith("old."))).toEqual(["old.jsonl"]);
  });

  it("leaves out, and says so, the entries whose coordinator it did not find", async () => {
    const { env, store, coordinator } = libsqlFile();
    await running("user", store, { coordinator: coordinator({ prefix: "app" }) }).set("a", "maybe revoked");
    const { code, stdout, stderr } = await inProcess(env)("snapshot");
    expect([code, stderr]).toEqual([3, expect.stringContaining("Left out: 1 unchecked")]);
    expect(stdout).not.toContain("maybe revoked");
  });

  it("warns that with --no-coordinator it may hold revoked entries, which --trust would revive elsewhere", async () => {
    const { env, store, coordinator } = libsqlFile();
    const user = running("user", store, { coordinator: coordinator() });
    await user.set("a", "revoked", { tags: ["t"] });
    await user.invalidate({ tags: ["t"] });
    const { stdout, stderr } = await inProcess(env)("snapshot --no-coordinator");
    expect(stdout).toContain("revoked");
    expect(stderr).toMatch(/1 entry may be invalidated.*--trust/);
  });

  it("keeps an encrypted store's entries encrypted unless it has the key, and its readers still check them", async () => {
    const { env, store, coordinator } = libsqlFile();
    const encrypted = (await withEncryption(KEY)).wrap(store);
    const cold = () => running("user", encrypted, { coordinator: coordinator() });
    await cold().setMany([
      ["a", "s3cret"],
      ["b", "s3cret"],
    ]);
    const [cli, keyed] = [inProcess(env), inProcess({ ...env, CAIRN_CACHE_KEY: KEY })];
    const [clear] = await Promise.all([keyed("snapshot"), commandWith(env)("snapshot -o sealed.jsonl")]);
    expect([clear.stdout, clear.stderr]).toEqual([
      expect.stringContaining("s3cret"),
      expect.stringContaining("clear text"),
    ]);
    expect(readFileSync(join(folder, "sealed.jsonl"), "utf8")).not.toContain("s3cret");

    await store.clear("user");
    await cold().remove("b");
    expect((await keyed("restore sealed.jsonl --trust")).stderr).toContain("encrypted already");
    expect((await cli("restore sealed.jsonl --trust")).code).toBe(0);
    expect(await served(cold(), ["a", "b"])).toEqual(["a"]);
  });
});

describe("restore", () => {
  it("needs --trust without a coordinator, and reads PowerShell's UTF-16 from stdin", async () => {
    const { cli, env, store, text } = await saved("plain.jsonl");
    await store.clear("user");
    const { code, stdout, stderr } = await cli("restore plain.jsonl");
    expect([code, stdout]).toEqual([3, "Restored 0 entries. Left out: 2 unproven.\n"]);
    expect(stderr).toContain("--trust");
    const wide = Buffer.from(`\ufeff${text.replaceAll("\n", "\r\n")}`, "utf16le");
    expect((await outcomeOf(start(["restore", "-", "--trust"], env), wide)).code).toBe(0);
    expect((await running("user", store).getMany(["a", "b"])).val).toEqual(["é", 1n]);
  });

  it("names a damaged line, and tells what it had restored before", async () => {
    const { cli, store, text } = await saved("damaged.jsonl");
    await store.clear("user");
    writeFileSync(join(folder, "damaged.jsonl"), text.replace('"b"', '"c"'));
    const { code, stderr } = await cli("restore damaged.jsonl --trust");
    expect([code, stderr]).toEqual([
      1,
      expect.stringMatching(/^Restored 1 entry.*\n.*Line 3 of the snapshot is damaged/),
    ]);
  });

  it("moves a coordinated cache to a new database with --create, where the application then finds it", async () => {
    await saved("moving.jsonl", true);
    const cli = inProcess({ CAIRN_CACHE_URL: "file:new.db" });
    const missing = await cli("restore missing.jsonl --trust --create");
    expect([missing.code, missing.stderr]).toEqual([
      1,
      "cairn-cache: Cannot read missing.jsonl: no such file or directory.\n",
    ]);
    expect(existsSync(join(folder, "new.db"))).toBe(false);

    expect((await cli("restore moving.jsonl --trust --create")).stdout).toBe("Restored 2 entries.\n");
    const client = createClient({ url: `file:${folder}/new.db` });
    const user = running("user", new LibSQLStore({ client }), {
      coordinator: new LibSQLCoordinator({ client }),
    });
    expect(await served(user, ["a", "b"])).toEqual(["a", "b"]);
  });

  it("puts no clear text into an encrypted namespace when the key was forgotten", async () => {
    const { cli, env, store } = await saved("clear.jsonl");
    await store.clear("user");
    const user = running("user", (await withEncryption(KEY)).wrap(store));
    await user.set("c", 1);
    const { code, stderr } = await cli("restore clear.jsonl --trust");
    expect([code, stderr]).toEqual([2, expect.stringContaining("CAIRN_CACHE_KEY")]);
    expect(await served(running("user", store), ["a", "b"])).toEqual([]);
    await inProcess({ ...env, CAIRN_CACHE_KEY: KEY })("restore clear.jsonl --trust");
    expect(await served(user, ["a", "b"])).toEqual(["a", "b"]);
  });

  it("fails a pipeline whose snapshot found nothing", async () => {
    const { cli } = await saved("nothing.jsonl");
    writeFileSync(join(folder, "nothing.jsonl"), (await cli("snapshot typo")).stdout);
    const { code, stderr } = await cli("restore nothing.jsonl --trust");
    expect([code, stderr]).toEqual([3, expect.stringContaining("has no entries")]);
  });

  it("does not claim to restore what readers would take for misses", async () => {
    const { cli } = await saved("stamped.jsonl", true);
    const { code, stderr } = await cli("restore stamped.jsonl --trust --coordinator-prefix typo");
    expect([code, stderr]).toEqual([3, expect.stringContaining("its history was not found")]);
  });
});

it("names the namespaces that a snapshot was asked for and lacks", async () => {
  const { store, env } = libsqlFile();
  await running("user", store).set("1", 1);
  await running("team", store, { version: 2 }).set("1", 1);
  const { code, stderr } = await inProcess(env)("snapshot user team");
  expect([code, stderr]).toEqual([0, expect.stringMatching(/no entries of team\. .*--namespace-version/)]);
});
