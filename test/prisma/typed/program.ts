// A program for Accelerate. It is compiled twice, with each of the two set-ups beside it as `#set-up`.
import type { AccelerateInfo, AcceleratePromise, connect, PrismaCacheStrategy } from "#set-up";

const minute: PrismaCacheStrategy = { cacheStrategy: { ttl: 60 } };

export async function run(prisma: ReturnType<typeof connect>) {
  const statuses: (AccelerateInfo["cacheStatus"] | undefined)[] = [];
  async function noted<T>(query: AcceleratePromise<T>): Promise<T> {
    const { data, info } = await query.withAccelerateInfo();
    statuses.push(info?.cacheStatus);
    return data;
  }
  async function titles(): Promise<string[]> {
    const cacheStrategy = { ttl: 600, swr: 60, tags: ["posts"] } as const;
    const posts = await noted(prisma.post.findMany({ include: { author: true }, cacheStrategy }));
    return posts.map(({ title, author }) => `${title} by ${author.name}`);
  }

  const lists = [await titles(), await titles()];
  await prisma.post.update({ where: { id: 1 }, data: { title: "Sketch" } });
  const { requestId } = await prisma.$accelerate.invalidate({ tags: ["posts"] });
  lists.push(await titles());
  await prisma.$accelerate.invalidateAll();
  lists.push(await titles());

  const where = { id: 1 };
  const names: (string | undefined)[] = [
    (await prisma.user.findUnique({ where, ...minute }))?.name,
    (await prisma.user.findUniqueOrThrow({ where, select: { name: true }, ...minute })).name,
    (await prisma.user.findFirst({ orderBy: { id: "desc" }, ...minute }))?.name,
    (await prisma.user.findFirstOrThrow()).name,
  ];
  const groups = await prisma.post.groupBy({ by: ["authorId"], _sum: { likes: true }, ...minute });
  const numbers: (number | null)[] = [
    await noted(prisma.post.count()),
    (await prisma.post.aggregate({ _max: { views: true }, ...minute }))._max.views,
    ...(await prisma.$transaction([prisma.user.count(minute), prisma.label.count()])),
    await prisma.$transaction((tx) => tx.comment.count(minute)),
  ];
  await prisma.$disconnect();
  return { results: { lists, names, numbers, groups, requestId: requestId satisfies string }, statuses };
}
