import { fork } from "node:child_process";
import { once } from "node:events";
import { afterAll, expect, it } from "vitest";
import { startRedis } from "../support/redis.ts";
import { createDatabase } from "./database.ts";

const cacheStrategy = { ttl: 3600, tags: ["posts"] };
const children = [];
const [redis, database] = await Promise.all([startRedis(), createDatabase()]);

/** Starts server.ts, and gives a function that has it make a call, such as `"post.findMany"`, so many times at once. */
async function startServer() {
  const child = fork(new URL("server.ts", import.meta.url), [database.url, redis.url], { execArgv: [] });
  children.push(child);
  const ended = once(child, "exit").then(() => Promise.reject(new Error("server.ts has ended")));
  const nextMessage = async () => (await Promise.race([once(child, "message"), ended]))[0];
  await nextMessage();
  return async (call, args, times = 1) => {
    const [target, method] = call.split(".");
    child.send({ target, method, args, times });
    return nextMessage();
  };
}

const [first, second] = await Promise.all([startServer(), startServer()]);
afterAll(async () => {
  for (const child of children) child.kill();
  await Promise.all([redis.stop(), database.remove()]);
});

it("sends 100 concurrent equal queries from two processes to the database once", async () => {
  const answers = await Promise.all(
    [first, second].map((server) => server("post.findMany", { cacheStrategy }, 50)),
  );
  expect(answers.flatMap(({ results }) => results)).toEqual(
    Array(100).fill(await database.direct.post.findMany()),
  );
  expect(answers[0].queries + answers[1].queries).toBe(1);
});

it.each([
  ["a write", "comment.updateMany", { data: { text: "X" } }],
  ["an invalidation by tag", "$accelerate.invalidate", { tags: ["posts"] }],
  ["invalidateAll", "$accelerate.invalidateAll", undefined],
])("drops what one process holds in memory after %s in the other", async (name, call, args) => {
  const read = () => second("post.findFirst", { where: { comments: { some: {} } }, cacheStrategy });
  await read();
  await database.direct.post.updateMany({ data: { title: name } });
  expect((await read()).queries).toBe(0);
  await first(call, args);
  expect((await read()).results).toMatchObject([{ title: name }]);
});
