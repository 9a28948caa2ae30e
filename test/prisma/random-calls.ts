import type { Random } from "../simulation/random.ts";

// Random reads and writes of schema.prisma. Ids come from a small range, so that rows meet, and many writes fail.

const IDS = 4;

/** Each call takes a client, and perhaps more arguments. */
export function randomCalls(random: Random) {
  const below = (limit: number) => random.upTo(limit - 1);
  const pick = (choices) => random.pick(choices);
  const id = () => 1 + below(IDS);
  const row = () => ({ id: id() });
  const text = () => `text ${below(1000)}`;
  const byId = { orderBy: { id: "asc" } };
  const newPost = () => ({ id: id(), title: text(), likes: below(9) });
  const newUser = () => ({ id: id(), name: text() });
  const newLabel = () => ({ id: id(), name: text() });

  const reads = [
    ...["user", "post", "comment", "label", "avatar"].map((model) => [model, "findMany", byId]),
    ["profile", "findMany", {}],
    ["user", "findUnique", { where: { id: 1 }, include: { profile: { include: { avatars: byId } } } }],
    ["user", "findUniqueOrThrow", { where: { id: 2 }, select: { _count: true } }],
    ["user", "count", { where: { posts: { some: { labels: { some: {} } } } } }],
    ["user", "findFirst", { orderBy: [{ reviews: { _count: "desc" } }, { id: "asc" }] }],
    ["post", "findMany", { ...byId, include: { labels: byId } }],
    ["post", "findFirstOrThrow", { orderBy: [{ author: { name: "asc" } }, { id: "asc" }] }],
    ["post", "aggregate", { where: { author: { profile: null } }, _sum: { likes: true } }],
    [
      "label",
      "findMany",
      { ...byId, select: { _count: { select: { posts: { where: { comments: { none: {} } } } } } } },
    ],
    ["comment", "groupBy", { by: ["reviewerId"], _count: true, orderBy: { reviewerId: "asc" } }],
    ["comment", "findMany", { ...byId, include: { replies: byId } }],
    ["avatar", "findMany", { ...byId, select: { data: { select: { user: true } } } }],
  ];

  const labelWrites = () =>
    pick([
      { set: [row()] },
      { disconnect: row() },
      { connectOrCreate: { where: row(), create: newLabel() } },
      { deleteMany: row() },
    ]);
  const postWrites = () =>
    pick([
      {
        create: {
          ...newPost(),
          labels: { create: newLabel() },
          comments: { create: { ...row(), text: text() } },
        },
      },
      { createMany: { data: [newPost()] } },
      { connect: row() },
      { upsert: { where: row(), create: newPost(), update: { labels: labelWrites() } } },
      { updateMany: { where: row(), data: pick([{ title: text() }, row()]) } },
      { deleteMany: row() },
    ]);
  const profileWrites = () =>
    pick([{ upsert: { create: { avatars: { create: row() } }, update: { bio: text() } } }, { delete: true }]);
  const userData = () =>
    pick([
      { name: text() },
      row(),
      { posts: postWrites() },
      { profile: profileWrites() },
      { reviews: { set: [row()] } },
    ]);

  const writes = [
    () => [
      "user",
      "upsert",
      { where: row(), create: { ...newUser(), posts: { create: newPost() } }, update: userData() },
    ],
    () => ["user", "update", { where: row(), data: userData() }],
    () => ["user", "createMany", { data: [newUser()] }],
    () => [
      "post",
      "create",
      { data: { ...newPost(), author: { connectOrCreate: { where: row(), create: newUser() } } } },
    ],
    () => [
      "post",
      "update",
      {
        where: row(),
        data: pick([
          row(),
          { labels: labelWrites() },
          { author: { update: pick([row(), { name: text() }, { profile: profileWrites() }]) } },
        ]),
      },
    ],
    () => [
      "comment",
      "create",
      { data: { ...row(), text: text(), postId: id(), reviewerId: id(), parentId: pick([null, id()]) } },
    ],
    () => [
      "label",
      "upsert",
      { where: row(), create: newLabel(), update: { posts: pick([{ connect: row() }, { delete: row() }]) } },
    ],
    () => ["profile", "create", { data: { userId: id(), avatars: { create: row() } } }],
    () => ["profile", "update", { where: { userId: id() }, data: { user: { connect: row() } } }],
    () => [
      pick(["user", "post", "comment", "label", "avatar"]),
      pick(["delete", "deleteMany"]),
      { where: row() },
    ],
  ];

  const callOf = ([model, operation, args]) =>
    Object.assign((client, more = {}) => client[model][operation]({ ...args, ...more }), {
      description: `${model}.${operation}(${JSON.stringify(args)})`,
    });
  return { reads: reads.map(callOf), newWrite: () => callOf(pick(writes)()) };
}
