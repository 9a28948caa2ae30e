import { type Users, usersIn } from "../users.ts";

/** A local database answers too fast for a load to be seen. */
const DELAY = 300;

// In the database, so that the count covers every isolate.
const TABLE = "CREATE TABLE IF NOT EXISTS demo_loads (id TEXT PRIMARY KEY, loads INTEGER NOT NULL)";
const COUNT = "INSERT INTO demo_loads VALUES ('all', 1) ON CONFLICT (id) DO UPDATE SET loads = loads + 1";

/** How often the page has made the cache call its loader. */
export async function loadCount(db: D1Database): Promise<number> {
  const [, found] = await db.batch<{ loads: number }>([
    db.prepare(TABLE),
    db.prepare("SELECT loads FROM demo_loads"),
  ]);
  return found?.results[0]?.loads ?? 0;
}

/** The API's origin, made slow, counted and, if the page says so, broken. */
export function demoUsers(db: D1Database, isBroken: boolean): Users {
  const users = usersIn(db);
  const reach = async () => {
    await scheduler.wait(DELAY);
    if (isBroken) throw new Error("The page has broken the origin");
  };
  const load = async <T>(query: () => Promise<T>) => {
    await db.batch([db.prepare(TABLE), db.prepare(COUNT)]);
    await reach();
    return query();
  };
  return {
    find: (id) => load(() => users.find(id)),
    idsInTeam: (team) => load(() => users.idsInTeam(team)),
    async update(user) {
      await reach();
      return users.update(user);
    },
  };
}
