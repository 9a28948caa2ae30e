// The tables of schema.prisma and their first rows. Prisma's migrations need a binary that it downloads.

const CASCADE = "ON DELETE CASCADE ON UPDATE CASCADE";

export const STATEMENTS = [
  "CREATE TABLE User (id INTEGER PRIMARY KEY, name TEXT NOT NULL, tenant TEXT NOT NULL)",
  `CREATE TABLE Profile (userId INTEGER PRIMARY KEY REFERENCES User (id) ${CASCADE}, bio TEXT NOT NULL)`,
  `CREATE TABLE Avatar (id INTEGER PRIMARY KEY, profileId INTEGER NOT NULL REFERENCES Profile (userId) ${CASCADE})`,
  `CREATE TABLE Post (id INTEGER PRIMARY KEY, title TEXT NOT NULL, views INTEGER NOT NULL, likes INTEGER NOT NULL,
    authorId INTEGER NOT NULL REFERENCES User (id) ${CASCADE})`,
  `CREATE TABLE Comment (id INTEGER PRIMARY KEY, text TEXT NOT NULL,
    postId INTEGER NOT NULL REFERENCES Post (id) ${CASCADE},
    reviewerId INTEGER REFERENCES User (id) ON DELETE SET NULL ON UPDATE CASCADE,
    parentId INTEGER REFERENCES Comment (id) ${CASCADE})`,
  "CREATE TABLE Label (id INTEGER PRIMARY KEY, name TEXT NOT NULL)",
  `CREATE TABLE _LabelToPost (A INTEGER NOT NULL REFERENCES Label (id) ${CASCADE},
    B INTEGER NOT NULL REFERENCES Post (id) ${CASCADE}, UNIQUE (A, B))`,
  `CREATE TABLE Sample (id INTEGER PRIMARY KEY, price DECIMAL, big BIGINT, at DATETIME, bytes BLOB, json JSONB,
    ratio REAL, text TEXT, flag BOOLEAN)`,

  "INSERT INTO User VALUES (1, 'Ada', 'acme'), (2, 'Emmy', 'umbrella')",
  "INSERT INTO Profile VALUES (1, 'Counts')",
  "INSERT INTO Avatar VALUES (1, 1)",
  "INSERT INTO Post VALUES (1, 'Notes', 5, 5, 1), (2, 'Engines', 9, 2, 1), (3, 'Rings', 1, 7, 2)",
  "INSERT INTO Comment VALUES (1, 'Fine', 1, 2, NULL), (2, 'Agreed', 3, NULL, 1)",
  "INSERT INTO Label VALUES (1, 'maths'), (2, 'history')",
  "INSERT INTO _LabelToPost VALUES (1, 1), (1, 3)",
];
