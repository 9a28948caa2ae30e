// Compiled, and never run. Each result must have exactly the type that Prisma gives it without the cache.
import { withCache } from "cairn-cache/prisma";
import { expectTypeOf } from "vitest";
import { type Prisma, PrismaClient } from "../generated/node/client.ts";

const base = new PrismaClient({ adapter: null as never, omit: { user: { tenant: true } } });
const plain = base.$extends({});
const prisma = base.$extends(withCache({ invalidateOnWrite: true }));
const cacheStrategy = { ttl: 60 };
const where = { id: 1 };

expectTypeOf(await prisma.user.findMany({ cacheStrategy })).toEqualTypeOf<{ id: number; name: string }[]>();
expectTypeOf(await prisma.user.findFirst()).toEqualTypeOf<{ id: number; name: string } | null>();
expectTypeOf(
  await prisma.user.findFirstOrThrow({ omit: { tenant: false, id: true }, cacheStrategy }),
).toEqualTypeOf<{
  name: string;
  tenant: string;
}>();
expectTypeOf(
  await prisma.post.findUniqueOrThrow({
    where,
    select: { author: { select: { name: true } }, _count: { select: { labels: true } } },
    cacheStrategy,
  }),
).toEqualTypeOf<{ author: { name: string }; _count: { labels: number } }>();

// Accelerate's own types lose the relation when the filter has an array or a literal.
expectTypeOf(
  await prisma.user.findMany({
    where: { id: { in: [1] } },
    orderBy: { id: "asc" },
    include: { posts: true },
    cacheStrategy,
  }),
).toEqualTypeOf(await plain.user.findMany({ include: { posts: true } }));

expectTypeOf(await prisma.sample.aggregate({ _sum: { price: true }, cacheStrategy })).toEqualTypeOf<{
  _sum: { price: Prisma.Decimal | null };
}>();
expectTypeOf(await prisma.post.groupBy({ by: ["title"], _count: true, cacheStrategy })).toEqualTypeOf(
  await plain.post.groupBy({ by: ["title"], _count: true }),
);
expectTypeOf((await prisma.post.count({ cacheStrategy }).withAccelerateInfo()).data).toEqualTypeOf<number>();
expectTypeOf(await prisma.post.findUnique({ where, cacheStrategy }).author().posts()).toEqualTypeOf(
  await plain.post.findUnique({ where }).author().posts(),
);

declare const given: Prisma.PostFindManyArgs;
expectTypeOf(await prisma.post.findMany({ ...given, cacheStrategy })).toEqualTypeOf(
  await plain.post.findMany(given),
);

export const labelled = prisma.$extends({
  result: { user: { label: { needs: { name: true }, compute: ({ name }) => name.length } } },
});
expectTypeOf(await labelled.user.findMany({ select: { label: true }, cacheStrategy })).toEqualTypeOf<
  { label: number }[]
>();
expectTypeOf(
  (await labelled.$extends({}).user.findFirstOrThrow({ cacheStrategy })).label,
).toEqualTypeOf<number>();
expectTypeOf(await base.$extends({}).$extends(withCache()).user.findMany({ cacheStrategy })).toEqualTypeOf<
  { id: number; name: string }[]
>();

export const extension = withCache({ name: "shop" });
expectTypeOf(
  await base.$extends(extension).label.findFirst({ select: { id: true }, cacheStrategy }),
).toEqualTypeOf<{ id: number } | null>();

// @ts-expect-error: no such column
prisma.user.findMany({ where: { id: 1, nickname: "x" }, cacheStrategy });
// @ts-expect-error: no such argument
prisma.user.findMany({ take: 1, cachStrategy: cacheStrategy });
// @ts-expect-error: seconds are a number
prisma.user.findMany({ cacheStrategy: { ttl: "1m" } });
// @ts-expect-error: no where
prisma.user.findUnique({ cacheStrategy });
// @ts-expect-error: a write is not cached
prisma.user.deleteMany({ cacheStrategy });
