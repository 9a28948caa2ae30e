import { spawn } from "node:child_process";
import { once } from "node:events";
import { text } from "node:stream/consumers";
import { fileURLToPath } from "node:url";
import Database from "libsql";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { libsqlBackend } from "../../src/fleet/sql/libsql-coordinator.ts";
import { connect, temporaryFile } from "../stores/libsql/databases.ts";
import { History, numbered } from "./suite-history.ts";

/** A history in a file, and a second connection that takes locks on it. */
async function contended(journal: string) {
  const path = temporaryFile();
  const other = new Database(path);
  other.exec(`PRAGMA journal_mode = ${journal}`);
  const history = new History(libsqlBackend(connect({ url: `file:${path}` })));
  await history.send({ record: ["ka"] });
  vi.useFakeTimers({ toFake: ["setTimeout"] });
  onTestFinished(() => {
    vi.useRealTimers();
    other.close();
  });
  return { history, other };
}

describe("LibSQLCoordinator on a locked file", () => {
  it.each([
    ["a sync", "DELETE", "BEGIN EXCLUSIVE", []],
    ["a change", "DELETE", "BEGIN EXCLUSIVE", ["kb"]],
    ["a change", "DELETE", "BEGIN IMMEDIATE", ["kb"]],
    ["a change", "DELETE", "BEGIN; SELECT * FROM cairn1_changes", ["kb"]],
    ["a change", "WAL", "BEGIN IMMEDIATE", ["kb"]],
  ])(
    "finishes %s once the lock is gone, and keeps none itself (%s, %s)",
    async (_, journal, lock, record) => {
      const { history, other } = await contended(journal);
      other.exec(lock);
      const reply = history.from(1, { record });
      await vi.advanceTimersByTimeAsync(100);
      expect(vi.getTimerCount()).toBe(1);
      other.exec("COMMIT");
      await vi.runAllTimersAsync();
      expect(await reply).toMatchObject({ seq: 1 + record.length, delta: record.map((key) => [key, 2]) });

      // A connection that was left with an open statement would make this fail, or miss it.
      other.exec("BEGIN EXCLUSIVE; UPDATE cairn1_histories SET seq = seq + 10; COMMIT");
      expect((await history.send()).seq).toBe(11 + record.length);
    },
  );

  it.each(["DELETE", "WAL"])(
    "syncs and looks up while another holds the write lock (%s)",
    async (journal) => {
      const { history, other } = await contended(journal);
      other.exec("BEGIN IMMEDIATE");
      const replies = Promise.all([history.from(0), history.send({ lookup: ["ka"], rulesSince: 0 })]);
      await vi.runAllTimersAsync();
      expect(await replies).toMatchObject([{ delta: [["ka", 1]] }, { found: [["ka", 1]] }]);
    },
  );

  it("gives up within the default storeTimeout, says why, and works again afterwards", async () => {
    const { history, other } = await contended("DELETE");
    other.exec("BEGIN IMMEDIATE");
    const failure = history.send({ record: ["kb"] }).catch((thrown) => thrown);
    await vi.advanceTimersByTimeAsync(1900);
    expect(vi.getTimerCount()).toBe(0);
    expect(await failure).toMatchObject({ code: "SQLITE_BUSY" });
    other.exec("COMMIT");
    expect((await history.send({ record: ["kc"] })).seq).toBe(2);
  });
});

it("gives eight processes on one new file one epoch, and each change a position of its own", async () => {
  const path = temporaryFile();
  const script = fileURLToPath(new URL("libsql-recorder.ts", import.meta.url));
  const children = numbered(8).map((name) =>
    spawn(process.execPath, ["--no-warnings", script, path, name], {
      stdio: ["pipe", "pipe", "inherit", "ipc"],
    }),
  );
  onTestFinished(() => {
    for (const child of children) child.kill();
  });
  await Promise.all(children.map((child) => once(child, "message")));
  const outputs = children.map((child) => text(child.stdout as NodeJS.ReadableStream));
  for (const child of children) child.send("go");

  const stamps: { epoch: string; seq: number }[] = (await Promise.all(outputs)).flatMap((each) =>
    JSON.parse(each),
  );
  expect(new Set(stamps.map(({ epoch }) => epoch)).size).toBe(1);
  expect(stamps.map(({ seq }) => seq).sort((a, b) => a - b)).toEqual(
    Array.from({ length: 80 }, (_, at) => at + 1),
  );
});
