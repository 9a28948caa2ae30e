export type User = { id: string; name: string; team: string };
export type TeamPage = { id: string; members: string[] };

/** The origin. */
export interface Users {
  find(id: string): Promise<User | undefined>;
  idsInTeam(team: string): Promise<string[]>;
  /** Gives the user as they were before, or `undefined` if there is no such user. */
  update(user: User): Promise<User | undefined>;
}

export const isId = (text: unknown): text is string =>
  typeof text === "string" && /^[a-z\d-]{1,32}$/.test(text);

/** The user in a request's body, or what is wrong with it. */
export function parseUser(id: string, body: unknown): User | string {
  if (!body || typeof body !== "object") return 'The body must be JSON such as {"name":"Ada","team":"math"}';
  const { name, team } = body as Partial<User>;
  if (typeof name !== "string" || !/^[^\p{Cc}\p{Cs}]{1,100}$/u.test(name) || !name.trim()) {
    return "name must be one line of 1 to 100 characters";
  }
  return isId(team) ? { id, name, team } : "team must be 1 to 32 lower-case letters, digits or hyphens";
}

// In place of a migration, so that the example runs with no set-up.
const SET_UP = [
  "CREATE TABLE IF NOT EXISTS users (id TEXT PRIMARY KEY, name TEXT NOT NULL, team TEXT NOT NULL)",
  `INSERT OR IGNORE INTO users
   VALUES ('ada', 'Ada Lovelace', 'math'), ('emmy', 'Emmy Noether', 'math'), ('lise', 'Lise Meitner', 'physics')`,
];

export function usersIn(db: D1Database): Users {
  const select = (column: "id" | "team", value: string) =>
    db.prepare(`SELECT id, name, team FROM users WHERE ${column} = ? ORDER BY id`).bind(value);

  /** Runs statements in one transaction, and gives the rows of the first. */
  async function rowsOf(...statements: D1PreparedStatement[]): Promise<User[]> {
    const [first] = await db.batch<User>(statements).catch(async (error) => {
      if (!/no such table/.test(error.message)) throw error;
      await db.batch(SET_UP.map((step) => db.prepare(step)));
      return db.batch<User>(statements);
    });
    return first?.results ?? [];
  }

  return {
    find: async (id) => (await rowsOf(select("id", id)))[0],
    idsInTeam: async (team) => (await rowsOf(select("team", team))).map(({ id }) => id),
    async update({ id, name, team }) {
      const update = db.prepare("UPDATE users SET name = ?, team = ? WHERE id = ?").bind(name, team, id);
      return (await rowsOf(select("id", id), update))[0];
    },
  };
}
