import { afterAll, beforeAll, describe, expect, it } from "vitest";
import {
  bundle,
  COORDINATOR_EXPORT,
  coordinatorIn,
  startWorkerd,
  type Workerd,
} from "../support/miniflare.ts";
import { PATIENCE } from "../support/patience.ts";
import { until } from "./origin.ts";

let workerd: Workerd;
beforeAll(async () => {
  const script = PATIENCE + (await bundle("examples/worker/index.ts"));
  const shared = {
    COORDINATOR: coordinatorIn("one"),
    CACHE_DOMAIN: { type: "text", value: "cache.example.com" },
  } as const;
  const env = { ...shared, DB: { type: "d1", id: "users" } } as const;
  const compatibilityFlags = ["nodejs_als"];
  workerd = await startWorkerd([
    { name: "one", script, env, compatibilityFlags, exports: COORDINATOR_EXPORT },
    { name: "two", script, env, compatibilityFlags },
  ]);
});
afterAll(() => workerd?.stop());

async function send(path: string, init?: RequestInit, isolate = "one") {
  const response = await fetch(new URL(path, workerd.urls[isolate]), init);
  const { status, headers } = response;
  return { status, body: await response.json(), tier: headers.get("x-cache-tier"), headers };
}

const put = (path: string, body: unknown) => send(path, { method: "PUT", body: JSON.stringify(body) });

describe("the example Worker's API", () => {
  it("answers from the origin, then from memory, and in another isolate from the Cache API", async () => {
    const body = { id: "ada", name: "Ada Lovelace", team: "math" };
    const first = await send("/users/ada");
    expect(first).toMatchObject({ status: 200, body, tier: "origin" });
    expect(first.headers.get("x-cache-status")).toBe("miss");
    expect(await send("/users/ada")).toMatchObject({ body, tier: "memory" });
    await until(async () => (await send("/demo/entries/ada")).body.freshUntil);
    expect(await send("/users/ada", {}, "two")).toMatchObject({ body, tier: "cloudflare" });
  });

  it("gives an update back at once, with its text as it was sent", async () => {
    await send("/users/emmy");
    const body = { id: "emmy", name: `<b>Emmy</b> '); DROP TABLE users; -- "😀"`, team: "algebra" };
    expect(await put("/users/emmy", { ...body, id: "ada", role: "admin" })).toMatchObject({
      status: 200,
      body,
    });
    expect((await send("/users/emmy")).body).toEqual(body);
  });

  it.each([
    ["GET", "/users/nobody", undefined, 404, "No such user"],
    ["PUT", "/users/nobody", '{"name":"N","team":"math"}', 404, "No such user"],
    ["GET", "/users/", undefined, 404, "Try /users/ada"],
    ["GET", "/users/ada/posts", undefined, 404, "Try /users/ada"],
    ["GET", "/users/%E0%A4%A", undefined, 400, "An id is"],
    ["GET", `/users/${"a".repeat(33)}`, undefined, 400, "An id is"],
    ["DELETE", "/users/lise", undefined, 405, "Use GET or PUT"],
    ["PUT", "/users/lise", undefined, 400, "must be JSON"],
    ["PUT", "/users/lise", "name=Lise", 400, "must be JSON"],
    ["PUT", "/users/lise", "null", 400, "must be JSON"],
    ["PUT", "/users/lise", '{"name":7,"team":"math"}', 400, "name must be"],
    ["PUT", "/users/lise", '{"name":"  ","team":"math"}', 400, "name must be"],
    ["PUT", "/users/lise", '{"name":"a\\u0000b","team":"math"}', 400, "name must be"],
    ["PUT", "/users/lise", `{"name":"${"a".repeat(101)}","team":"math"}`, 400, "name must be"],
    ["PUT", "/users/lise", '{"name":"Lise"}', 400, "team must be"],
    ["GET", "/teams/nobody", undefined, 404, "No such team"],
    ["GET", "/teams/Math", undefined, 400, "An id is"],
    ["PUT", "/teams/physics", "{}", 405, "Use GET"],
    ["GET", "/demo/teams/physics", undefined, 405, "Use DELETE"],
    ["GET", "/demo/other/lise", undefined, 404, "No such path"],
  ])("refuses %s %s with the body %s, and changes nothing", async (method, path, body, status, error) => {
    expect(await send(path, { method, body })).toMatchObject({
      status,
      body: { error: expect.stringContaining(error) },
    });
    expect((await send("/users/lise")).body).toEqual({ id: "lise", name: "Lise Meitner", team: "physics" });
  });

  it("drops a team's page in every isolate when a member is renamed, and no other team's", async () => {
    await put("/users/emmy", { name: "Emmy", team: "math" });
    const page = (members: string[]) => ({ id: "math", members });
    expect(await send("/teams/math")).toMatchObject({ body: page(["Ada Lovelace", "Emmy"]), tier: "origin" });
    await send("/teams/physics");
    await until(async () => (await send("/teams/math", {}, "two")).tier === "memory");

    await put("/users/ada", { name: "Ada King", team: "math" });
    // Asked before any read replaces it. The page would also end by its age, and this shows that it did not.
    expect((await send("/demo/team-entries/math", {}, "two")).body).toMatchObject({
      state: "invalidated",
      cause: { type: "key", dependency: { namespace: "user", key: "ada" } },
    });
    expect((await send("/demo/team-entries/physics")).body.cause).toBeUndefined();
    expect(await send("/teams/math")).toMatchObject({ body: page(["Ada King", "Emmy"]), tier: "origin" });
    expect((await send("/teams/math", {}, "two")).body).toEqual(page(["Ada King", "Emmy"]));
  });

  it("moves a user from one team's page to another's", async () => {
    const teamsOfEmmy = async () => {
      const pages = [await send("/teams/math"), await send("/teams/physics")];
      return pages.flatMap(({ body }) => (body.members.includes("Emmy") ? body.id : []));
    };
    await put("/users/emmy", { name: "Emmy", team: "math" });
    expect(await teamsOfEmmy()).toEqual(["math"]);
    await put("/users/emmy", { name: "Emmy", team: "physics" });
    expect(await teamsOfEmmy()).toEqual(["physics"]);
  });

  it("answers 502 while the origin is broken, unless a tier has the user", async () => {
    await send("/users/lise");
    expect((await send("/demo/users/lise?broken")).status).toBe(200);
    expect((await send("/demo/teams/physics", { method: "DELETE" })).status).toBe(200);
    expect((await send("/demo/users/lise?broken")).status).toBe(502);
    expect((await put("/demo/users/lise?broken", { name: "Lost", team: "physics" })).status).toBe(502);
    expect((await send("/users/lise")).body.name).toBe("Lise Meitner");
  });
});
