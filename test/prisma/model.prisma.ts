import { MemoryStore } from "cairn-cache";
import { expect, it } from "vitest";
import { Random } from "../simulation/random.ts";
import { randomCalls } from "./random-calls.ts";
import { cacheStrategy, stage } from "./stage.ts";

// Seeded histories of writes, transactions and rollbacks with `invalidateOnWrite`. After every step, and in the middle
// of transactions, cached reads must equal those of a client without a cache. Set PRISMA_SEEDS for more histories.

const SEEDS = Array.from({ length: Number(process.env.PRISMA_SEEDS ?? 6) }, (_, at) => at + 1);
const STEPS = 50;
/** A history has thousands of queries. They take a few seconds, and far longer on a busy machine. */
const timeout = 300_000;

/** A query's result, or the code with which Prisma refused it. Any other error fails the test. */
const outcomeOf = (query) =>
  query.catch((error) => (/^P20\d\d$/.test(error.code) ? error.code : Promise.reject(error)));

it.each(SEEDS)("reads what an uncached client reads, with seed %i", { timeout }, async (seed) => {
  const counts = { hits: 0, commits: 0, rollbacks: 0 };
  const { prisma, direct, connect, cache, errors } = await stage({
    name: "shop",
    stores: [new MemoryStore()],
    invalidateOnWrite: true,
    onEvent({ type }) {
      if (type === "hit") counts.hits++;
    },
  });
  // It has a connection of its own, so it can read while `prisma` is in a transaction.
  const reader = connect().client.$extends(cache());
  const random = new Random(seed);
  const pick = (choices) => random.pick(choices);
  const { reads, newWrite } = randomCalls(random);
  const history = [];
  function write(client) {
    const call = newWrite();
    history.push(call.description);
    return call(client);
  }
  async function compare(cached, uncached, calls = reads) {
    for (const read of calls) {
      const context = `${read.description} after\n${history.slice(-4).join("\n")}\n`;
      expect(await outcomeOf(read(cached, { cacheStrategy })), context).toStrictEqual(
        await outcomeOf(read(uncached)),
      );
    }
  }

  // Most random writes fail, because they name a row that is missing or an id that is taken.
  async function writeUntilOneSucceeds(client) {
    while (typeof (await outcomeOf(write(client))) === "string");
  }
  async function writeInTransaction(tx) {
    await writeUntilOneSucceeds(tx);
    await compare(tx, tx, [pick(reads)]);
    await compare(reader, direct);
  }
  const ROLLBACK = new Error("rollback");
  const transaction = (client, work) =>
    client
      .$transaction(
        async (tx) => {
          await work(tx);
          if (random.chance(0.5)) throw ROLLBACK;
        },
        { timeout: 60_000 },
      )
      .then(
        () => counts.commits++,
        (error) => (error === ROLLBACK ? counts.rollbacks++ : Promise.reject(error)),
      );
  const steps = [
    () => outcomeOf(write(prisma)),
    () => writeUntilOneSucceeds(prisma),
    () => writeUntilOneSucceeds(prisma),
    () => Promise.all([outcomeOf(write(prisma)), outcomeOf(pick(reads)(reader, { cacheStrategy }))]),
    () =>
      outcomeOf(prisma.$transaction([write(prisma), pick(reads)(prisma, { cacheStrategy }), write(prisma)])),
    () => transaction(prisma, writeInTransaction),
    () =>
      transaction(prisma, async (tx) => {
        await transaction(tx, writeInTransaction);
        await compare(reader, direct);
      }),
  ];

  for (let step = 0; step < STEPS; step++) {
    await pick(steps)();
    await compare(pick([prisma, reader]), direct);
  }
  expect(errors).toEqual([]);
  // A history in which nothing was cached, or no transaction ended either way, would prove little.
  expect(counts.hits).toBeGreaterThan(STEPS * 2);
  expect(Math.min(counts.commits, counts.rollbacks)).toBeGreaterThan(STEPS / 20);
});
