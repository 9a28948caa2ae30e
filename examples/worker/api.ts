import { type Lookup, type Result, unwrap } from "cairn-cache";
import type { AppCache } from "./cache.ts";
import { isId, parseUser, type Users } from "./users.ts";

const BAD_ID = "An id is 1 to 32 lower-case letters, digits or hyphens";

/** From the first tier that has the user, else from the database. */
const readUser = (id: string, cache: AppCache, users: Users) =>
  cache.user.lookup(id, async (_, load) => {
    const user = await users.find(id);
    if (user) load.set({ tags: [`team:${user.team}`] });
    return user;
  });

/** The page has no tag. The cache records which users its loader reads, and drops it when one of them changes. */
const readTeamPage = (id: string, cache: AppCache, users: Users) =>
  cache.team.lookup(id, async () => {
    const ids = await users.idsInTeam(id);
    const reads = await Promise.all(ids.map((member) => readUser(member, cache, users)));
    const members = reads.flatMap((read) => unwrap(read).value?.name ?? []);
    return members.length ? { id, members } : undefined;
  });

/** `PUT /users/:id`: to the database first, then out of every tier of every isolate. */
async function putUser(id: string, body: unknown, cache: AppCache, users: Users): Promise<Response> {
  const user = parseUser(id, body);
  if (typeof user === "string") return problem(400, user);
  const before = await users.update(user).catch((error) => {
    console.error(error);
    return "failed" as const;
  });
  if (!before) return problem(404, "No such user");

  // The user is removed after a failure too, since the database may have saved the change all the same.
  const removals = [cache.user.remove(id)];
  // The page of a team that the user joins has never read them, so it is the one page that must be named.
  if (before === "failed" || before.team !== user.team) removals.push(cache.team.remove(user.team));
  const isStillCached = (await Promise.all(removals)).some(({ err }) => err);
  if (before === "failed") return problem(502, "The database failed. Try again");
  return isStillCached
    ? problem(503, "Saved, but the old user may still be cached. Try again")
    : Response.json(user);
}

/** `GET` and `PUT` of `/users/:id`. */
export async function serveUser(request: Request, id: string, cache: AppCache, users: Users) {
  if (!isId(id)) return problem(400, BAD_ID);
  if (request.method === "GET") return respond("user", await readUser(id, cache, users));
  if (request.method === "PUT") return putUser(id, await request.json().catch(() => null), cache, users);
  return problem(405, "Use GET or PUT", { allow: "GET, PUT" });
}

/** `GET /teams/:id`. */
export async function serveTeam(request: Request, id: string, cache: AppCache, users: Users) {
  if (!isId(id)) return problem(400, BAD_ID);
  if (request.method !== "GET") return problem(405, "Use GET", { allow: "GET" });
  return respond("team", await readTeamPage(id, cache, users));
}

function respond(what: string, { val, err }: Result<Lookup<unknown>>): Response {
  if (err) {
    console.error(err);
    return problem(502, `The database failed, and no tier has this ${what}`);
  }
  const headers = { "x-cache-tier": val.tier ?? "origin", "x-cache-status": val.status };
  return val.value ? Response.json(val.value, { headers }) : problem(404, `No such ${what}`, headers);
}

export const problem = (status: number, error: string, headers: Record<string, string> = {}) =>
  Response.json({ error }, { status, headers });
