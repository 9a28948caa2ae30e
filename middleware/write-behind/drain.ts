import { chunks } from "../../src/contract/chunks.ts";
import { type CacheError, failure } from "../../src/contract/error.ts";
import { attempt, type Result, unwrap } from "../../src/contract/result.ts";
import type { Entry, Store } from "../../src/contract/store.ts";
import { withTimeout } from "../../src/contract/timeouts.ts";
import { settle } from "../../stores/base/settle.ts";
import { isOutage } from "../outage.ts";
import { displaceFrom, type Inner, removeFrom, writeTo } from "../wrap.ts";
import { erase, type Item, isCurrent, put, type Queue, release, type Send, unanswered } from "./queue.ts";

/** The most writes in one call, and the most removals of earlier flushes that one flush tries again. */
const BATCH = 100;

/** What one flush works with. */
export interface Pass {
  queue: Queue;
  timeout: number;
  /** Asks for another flush. */
  again(): void;
}

type Failures = Map<Item, CacheError>;

const tooSlow = (store: Store, key: string, timeout: number) =>
  failure("store_timeout", `The ${store.name} store took over ${timeout} ms to flush`, key, store.name);

/** Writes items of one lane. A batch that is refused over one value goes again one by one. */
async function write(store: Store, items: Item[]): Promise<Failures> {
  const { namespace, key } = items[0] as Item;
  const { err } = await attempt(store.name, key, () =>
    writeTo(
      store,
      namespace,
      items.map((item) => [item.key, item.entry as Entry<unknown>]),
    ),
  );
  if (!err) return new Map();
  if (isOutage(err) || items.length < 2) return new Map(items.map((item) => [item, err]));
  const singles = await Promise.all(items.map((item) => write(store, [item])));
  return new Map(singles.flatMap((failures) => [...failures]));
}

/** As `write`, but within the timeout, and on record for the removals that have to come after it. */
async function send({ queue, timeout, again }: Pass, store: Store, items: Item[]): Promise<Failures> {
  const certain = items.filter((item) => !unanswered(item).length);
  for (const earlier of items.flatMap(unanswered)) earlier.isOvertaken = true;
  const done = write(store, items).then((failures) => {
    record.isAnswered = true;
    if (record.isOvertaken) {
      // It may have landed on top of a newer write or a removal, so its keys are not to be trusted.
      for (const item of items)
        put(queue, queue.items.get(item.lane + item.key) ?? { ...item, entry: undefined });
      again();
    }
    return failures;
  });
  const record: Send = { done, deadline: Date.now() + timeout, isAnswered: false };
  for (const item of items) {
    item.sends.push(record);
    item.isSent = true;
  }

  const failures = await withTimeout(done, timeout, () => {
    record.isOvertaken = true;
    const err = tooSlow(store, (items[0] as Item).key, timeout);
    return new Map(items.map((item) => [item, err]));
  });
  release(
    queue,
    certain.filter((item) => !failures.has(item)),
  );
  return failures;
}

/** Takes the keys of one lane out of the store. Only those that a caller removed may spend a rationed removal. */
function takeOut(store: Inner, namespace: string, items: Item[]): Promise<unknown> {
  const needsRemoval = (item: Item) => item.isRemoved || !store.rationsRemovals;
  const removed = items.filter(needsRemoval).map((item) => item.key);
  const displaced = items.filter((item) => !needsRemoval(item)).map((item) => item.key);
  const calls = [];
  if (removed.length) calls.push(removeFrom(store, namespace, removed));
  if (displaced.length) calls.push(displaceFrom(store, namespace, displaced));
  return settle(calls);
}

/**
 * Writes what is new in one lane, and removes the other keys from the store. A write is never tried
 * twice: by then it could undo another isolate's removal, while removing again costs a miss at worst.
 */
async function drainLane(pass: Pass, items: Item[]): Promise<CacheError | undefined> {
  const { queue, timeout } = pass;
  const { store, namespace } = items.at(-1) as Item;
  const now = Date.now();
  const unsent = items.filter((item) => item.entry && !item.isSent);
  const writes = new Set(unsent.filter((item) => now < item.expires));
  const lost = unsent.find((item) => !writes.has(item));

  const batches = chunks([...writes], store.setMany ? BATCH : 1);
  const outcomes = await Promise.all(batches.map((batch) => send(pass, store, batch)));
  const failures: Failures = new Map(outcomes.flatMap((each) => [...each]));

  const outdated = items.filter(
    (item) => isCurrent(queue, item) && (!writes.has(item) || failures.has(item)),
  );
  const key = outdated[0]?.key;
  const { err } = await attempt(store.name, key, async () => {
    if (key === undefined) return;
    const removal = erase(queue, outdated, () => takeOut(store, namespace, outdated));
    unwrap(
      await withTimeout<Result<void>>(
        removal.then((val) => ({ val })),
        timeout,
        () => ({ err: tooSlow(store, key, timeout) }),
      ),
    );
  });

  return (
    failures.values().next().value ??
    (lost &&
      failure("store_timeout", "A queued write waited too long, and was dropped", lost.key, store.name)) ??
    err
  );
}

/** Brings the store in line with the queue, within twice the timeout. Gives the first failure. Never rejects. */
export async function drain(pass: Pass): Promise<Result<void>> {
  const lanes = new Map<string, Item[]>();
  let retriesLeft = BATCH;
  for (const item of pass.queue.items.values()) {
    if (!item.entry && retriesLeft-- <= 0) continue;
    const lane = lanes.get(item.lane) ?? [];
    lane.push(item);
    lanes.set(item.lane, lane);
  }
  const errs = await Promise.all([...lanes.values()].map((items) => drainLane(pass, items)));
  const err = errs.find(Boolean);
  return err ? { err } : { val: undefined };
}
