import type { Change, Load, Page, Read, Value } from "./facts.ts";
import type { Guarantee } from "./world.ts";

// The guarantees, as checks of one call. They know only what the application and the network saw.

type Fault = [Guarantee, problem: string] | undefined;

/** How the cache presented a value. `previous` is what a loader is given as `load.previous`. */
export type Standing = "fresh" | "previous" | undefined;

/**
 * Whether a value is older than a change. A load is, if its loader was called before the change was.
 * A `set` is, if it had settled by then, or if one isolate made both calls, in that order.
 */
function isOlder({ source }: Value, change: Change): boolean {
  if (!("kind" in source)) return source.start < change.start;
  const isOrdered = source.isolate === change.isolate && !change.onlyExpires;
  return (isOrdered ? source.start : source.end) < change.start;
}

/** The earliest that the reader's clock has shown during the read. */
const earliestClock = ({ clock, isolate, setBack }: Read) => clock - (isolate.setBack - setBack);

/** Whether the reader's clock has shown a time in this range during the read. */
const hasShown = (read: Read, from: number, until: number) =>
  earliestClock(read) < until && read.isolate.clock + read.isolate.setBack - read.setBack >= from;

/** Whether the reader's isolate had cause to presume an outage during the read. */
const isInOutage = (read: Read) =>
  read.isolate.observer.failures > read.failures ||
  (!!read.outage && hasShown(read, read.outage.from, read.outage.until));

/** Whether the reader's isolate was following the history before the change, and has synced since. */
const hasHeardOf = (read: Read, change: Change) =>
  read.isolate.observer.heardFrom < change.start && read.heardUpTo > change.end;

/** Why a read may still give what a change, which resolved before it began, has done away with. */
function exemption(read: Read, change: Change, standing?: Standing) {
  if (change.isolate === read.isolate) return;
  if (change.kind === "expire anyTag" && read.isolate.isFirstRelease)
    return "expired tag in the first release";
  // The load's stamp is from before such a change too, so nothing that it builds on the value will last.
  if (standing === "previous")
    return read.heardUpTo > change.end ? undefined : "older load.previous, not yet heard of";
  const { maxLag, onOutage } = read.isolate.world.scenario.coordinator;
  const lag = read.time - change.endTime;
  if (lag < maxLag) return "older value within maxLag";
  const debt = read.clockDebt + read.isolate.setBack - read.setBack;
  const seemsRecent = (sentAt: number) => hasShown(read, sentAt, sentAt + maxLag);
  if (
    maxLag &&
    lag < maxLag + debt &&
    read.isolate.observer.syncs.slice(read.lastSureSync).some(seemsRecent)
  ) {
    return "older value by a slow clock";
  }
  if (onOutage === "serve" && isInOutage(read) && !hasHeardOf(read, change)) {
    return "older value in a served outage";
  }
}

/**
 * Guarantee 3. After `expire`, an older value may be served, but not as fresh.
 *
 * @param usedAt When a page was built from the value. An `expire` from before then may have been known to its loader.
 */
function goneFault(read: Read, value: Value, standing: Standing, usedAt = 0): Fault {
  const { world } = read.isolate;
  let excuse: ReturnType<typeof exemption>;
  for (const change of world.changes) {
    if (!change.isDone || change.end > read.start) continue;
    if (change.onlyExpires && (standing !== "fresh" || change.start < usedAt)) continue;
    if (!change.names(value.key, value.tags) || !isOlder(value, change)) continue;
    excuse = exemption(read, change, standing);
    if (excuse) continue;
    const ago = read.time - change.endTime;
    return [
      "gone stays gone",
      `${change.label} of ${change.isolate.name} had resolved ${ago} ms before it began`,
    ];
  }
  if (excuse && value.id !== undefined) world.count(excuse);
}

/** The loads of a key that have failed in the reader's isolate. */
const failedLoads = ({ isolate }: Read, key: string): Load[] =>
  isolate.world.loads.filter((load) => load.hasFailed && load.isolate === isolate && load.keys.includes(key));

/** Guarantee 1: deadlines are set by the writer's clock, and met by the reader's at the start of its call. */
function windowFault(read: Read, value: Value, standing: Standing): Fault {
  const { world } = read.isolate;
  const { staleIfError, sliding } = world.scenario.namespace;
  const { source } = value;
  if (source.end > read.start) return;
  const age = earliestClock(read) - source.endClock;
  const canSlide = sliding && value.id !== undefined && value.stale > 0;
  const fresh = canSlide ? sliding.maxAge : value.fresh;
  const stale = canSlide ? Math.max(sliding.maxAge, value.stale) : value.stale;

  if (standing === "fresh" && age >= Math.max(fresh, value.fresh)) {
    return ["windows", `it was ${age} ms old, and fresh for ${fresh} ms`];
  }
  if (age < stale && age >= (standing === "fresh" ? value.fresh : value.stale))
    world.count("value kept by sliding");
  if (age < stale) return;
  const hasFailed = read.hasLoader && failedLoads(read, value.key).length > 0;
  const mayFallBack = value.id !== undefined && (hasFailed || read.atSoftTimeout);
  if (!mayFallBack || age >= stale + staleIfError) {
    return ["windows", `it was ${age} ms old, and stale after ${stale} ms`];
  }
  world.count(hasFailed ? "value served by staleIfError" : "value served by softTimeout");
  if (hasFailed || !read.atSoftTimeout) return;
  // A change that came while the read waited for the loader holds too.
  const fault = goneFault(read.atSoftTimeout, value, standing);
  return fault && [fault[0], `${fault[1]} to fall back at its softTimeout`];
}

/** Counts the changes that this read would have been wrong to miss. */
function countObligations(read: Read, key: string): void {
  const { world } = read.isolate;
  const change = world.changes.findLast(
    (each) =>
      each.isDone &&
      each.end < read.start &&
      !each.onlyExpires &&
      world.values.some((value) => value.key === key && each.names(key, value.tags) && isOlder(value, each)),
  );
  if (!change || exemption(read, change)) return;
  const isOwn = change.isolate === read.isolate;
  world.count(isOwn ? "held to an own change" : "held to another's change");
  if (!isInOutage(read)) return;
  if (isOwn) world.count("held to an own change in an outage");
  else if (world.scenario.coordinator.onOutage === "serve")
    world.count("held to a change heard of before an outage");
  else world.count("held to another's change in a bypassed outage");
}

/** Checks what a read has just given for one key. */
export function checkAnswer(read: Read, key: string, id: number | undefined, standing?: Standing): void {
  const { isolate } = read;
  const { world } = isolate;
  const faultOf = (value: Value) =>
    goneFault(read, value, standing) ??
    (standing === "previous" ? undefined : windowFault(read, value, standing));
  if (standing !== "previous") countObligations(read, key);
  // Without a loader this is a miss, which is always allowed.
  if (id === undefined && !read.hasLoader) return;
  world.count("values checked");

  // "Not found" does not tell which load it is from, so one that fits is enough.
  const candidates = world.values.filter((value) => value.id === id && value.key === key).reverse();
  const faults: Fault[] = [];
  for (const value of candidates) {
    const fault = faultOf(value);
    faults.push(fault);
    if (fault) continue;
    if (Math.abs(value.source.isolate.skew - isolate.skew) >= 5000)
      world.count("read of a value from a clock 5 s away");
    if (id === undefined && value.source.end < read.start) world.count("not found remembered");
    return;
  }
  const [guarantee, problem] = faults[0] ?? ["gone stays gone", "nothing ever gave that for this key"];
  const given = id === undefined ? "not found" : `value ${id}`;
  world.violate(
    guarantee,
    `${read.label} of ${isolate.name} gave ${given} for ${JSON.stringify(key)}, but ${problem}`,
  );
}

/** Guarantee 3 through dependencies: a page is held to the changes of every value that it was built from. */
export function checkPage(read: Read, id: number, standing: Standing): void {
  const { world, name, isFirstRelease } = read.isolate;
  const { parts, builtAt } = world.pages[id] as Page;
  const given = `${read.label} of ${name} gave page ${id}`;
  if (builtAt < read.start) world.count("cached page checked");
  if (isFirstRelease) world.violate("gone stays gone", `${given}, whose dependencies it cannot check`);
  for (const { value, readAt } of parts) {
    const [guarantee, problem] = goneFault(read, value, standing, readAt) ?? [];
    const part = `${value.id === undefined ? "a miss" : `value ${value.id}`} of ${JSON.stringify(value.key)}`;
    if (guarantee) world.violate(guarantee, `${given}, built from ${part}, but ${problem}`);
  }
}

/** `refresh` gives what the origin said after the call. */
export function checkRefresh(read: Read, key: string, id: number | undefined): void {
  const { world, name } = read.isolate;
  if (
    !world.values.some((value) => value.id === id && value.key === key && value.source.start > read.start)
  ) {
    world.violate("gone stays gone", `${read.label} of ${name} gave ${id}, from a load that began before it`);
  }
}

/** Guarantee 4: a read with a loader fails only with a load, and one without only with a tier. */
export function checkFailure(read: Read, keys: string[], code: string): void {
  const { world, name, stalled } = read.isolate;
  // A failed load is open to joiners until its old entry has been checked, in four exchanges at most.
  const since = read.time - 4 * (1.25 * world.scenario.namespace.storeTimeout + 100) - stalled;
  const isExplained = read.hasLoader
    ? code.startsWith("load_") &&
      keys.some((key) => failedLoads(read, key).some((load) => load.endTime >= since))
    : code.startsWith("store_") && !world.isCalm;
  if (!isExplained) world.violate("a broken store is a miss", `${read.label} of ${name} gave ${code}`);
}

/** Guarantee 4: a `set` or `remove` without `err` was confirmed by every shared tier. */
export function checkWrite(change: Change, written: [key: string, id: number | undefined][]): void {
  const { world, name, tiers, acknowledged } = change.isolate;
  for (const tier of tiers) {
    for (const [key, id] of written) {
      if (
        acknowledged.some(
          (ack) => ack[0] > change.start && ack[1] === tier.name && ack[2] === key && ack[3] === id,
        )
      ) {
        continue;
      }
      world.violate(
        "a broken store is a miss",
        `${change.label} of ${name} gave no err, but ${tier.name} never took it`,
      );
    }
  }
}
