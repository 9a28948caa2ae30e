/*
 * Chooses what to evict: the entry that is expected to save the least time for the room that it takes.
 *
 *     worth = hits expected per write × cost of a miss ÷ size
 *
 * The expected hits are learned from the table's own traffic, after Beckmann, Chen and Cidon, "LHD:
 * Improving Cache Hit Rate by Maximizing Hit Density" (NSDI 2018). Entries are grouped by rank (how often
 * they were used again) and by age (the writes since their last use). A hit raises its group's score, and
 * being sampled lowers it, so the score follows the hits that a group earns for its number of entries.
 * Where only recency counts this acts like LRU, and where popularity counts, like LFU.
 *
 * The trade-off is that each write looks at a sample of entries, and may not find the very worst one. In
 * return a hit reorders nothing. docs/internals/eviction.md tells how the constants were checked.
 */

/** A rank fits in the four low bits of a stamp, so a hit reads and writes one number. */
const RANKS = 16;
const TOP_RANK = 15;
/** The clock's step at each write. It leaves those four bits free. */
const TICK = 16;
/** Ages are grouped by their power of two. The first class stays empty, so each has an older one. */
const AGE_CLASSES = 34;

/** The slots that one choice looks at. Sizes spread the entries' worth widely, so they need more. */
const SAMPLE = 24;
const SAMPLE_BY_SIZE = 56;
/** The poor entries that are remembered from one sample to the next. */
const SHORTLIST = 8;

/** How far a score moves each time its group is sampled. It remembers about the last 1,500 times. */
const LEARNING_RATE = 1 / 1500;
/** Groups that earn nothing meet at this score, and are then ordered by age, as in LRU. */
const LOWEST_SCORE = 1;
/**
 * The share of the next older group's score that a group inherits, since its entries get there by
 * waiting. Without it, a loop that is longer than the table loses each entry just before its hit.
 */
const INHERITED_SHARE = 0.15;
/** Until there is evidence, each rank is believed to be a little better than the one below. */
const FIRST_SCORE = 400;
const FIRST_SCORE_PER_RANK = 100;

/** For each entry, the number of departed keys whose rank can be remembered. */
const GHOSTS_PER_ENTRY = 4;
/** A cost within this factor of the median counts as the median, because load times jitter that much. */
const JITTER = 3;
/** The factor by which the running median moves towards each new cost. */
const MEDIAN_STEP = 1.03;

/** The policy of one table. It knows entries by slot, and mirrors the table's moves. */
export function createPolicy(sizeAt: (slot: number) => number) {
  /** By slot: the clock at the last use, plus the rank. */
  const stamps: number[] = [];
  const hashes: number[] = [];
  /** By slot: the milliseconds that a miss would cost, or `NaN` if that is unknown. */
  const costs: number[] = [];
  /** By group: its hits for each entry, times age. Dividing by an entry's own age orders a group as LRU would. */
  const scores: number[] = [];
  const shortlist: number[] = Array(SHORTLIST).fill(0);
  const shortlistWorth: number[] = [];
  /** The ranks of keys that have left, each XORed with the key's hash, so that no other key reads it. */
  let ghosts: Int32Array;
  let clock = 0;
  let newest = 0;
  let lastSampled = 0;
  /** When an entry was last used for the second time. */
  let lastPromotion = 0;
  /** One more than the median cost. Every cost is raised by 1 ms, which is how coarse the clock is. */
  let medianCost = 0;

  /** In steps of the clock. It is at least a tick, whatever rank the stamp holds. */
  const ageOf = (stamp: number) => clock - stamp + (TICK + TOP_RANK);
  const groupOf = (age: number, rank: number) => (Math.clz32(age) + 1) * RANKS + rank;

  const promote = (rank: number) => {
    if (!rank) lastPromotion = clock;
    return Math.min(rank + 1, TOP_RANK);
  };

  /** 1 for a usual or unknown cost. Far from the median it approaches the ratio to the median. */
  const weightOf = (cost: number) => {
    const ratio = (cost + 1) / medianCost;
    if (ratio > JITTER) return ratio - (JITTER - 1);
    return ratio < 1 / JITTER ? 1 / (1 / ratio - (JITTER - 1)) : 1;
  };

  function recordHit(slot: number): void {
    const stamp = stamps[slot] as number;
    const rank = stamp & TOP_RANK;
    const age = ageOf(stamp);
    const relativeAge = age / stamps.length;
    (scores[groupOf(age, rank)] as number) += relativeAge;
    // Hits that come before a sixteenth of the table has been rewritten are one burst, and earn one rank.
    stamps[slot] = clock + (rank && relativeAge < 1 ? rank : promote(rank));
  }

  /** Takes a new entry into a vacant slot, or the one after the last. A key that comes back rises in rank. */
  function admit(slot: number, keyHash: number, cost = Number.NaN): void {
    // These are made on the first write, so that a store that is only built costs little.
    while (scores.length < AGE_CLASSES * RANKS) {
      scores.push(FIRST_SCORE + FIRST_SCORE_PER_RANK * (scores.length % RANKS));
    }
    const ghostsWanted = (stamps.length + 2) * GHOSTS_PER_ENTRY;
    if (!(ghosts?.length > ghostsWanted / 2)) ghosts = new Int32Array(ghostsWanted - 1);

    // With 31 bits it is never negative, and another key's ghost gives a number far above any rank.
    const hash = keyHash >>> 1;
    const rank = (ghosts[hash % ghosts.length] as number) ^ hash;
    clock += TICK;
    newest = slot;
    stamps[slot] = clock + (rank < RANKS ? promote(rank) : 0);
    hashes[slot] = hash;
    costs[slot] = cost >= 0 ? cost : Number.NaN;
    if (cost >= 0)
      medianCost = medianCost * (cost + 1 > medianCost ? MEDIAN_STEP : 1 / MEDIAN_STEP) || cost + 1;
  }

  /** Forgets an entry but for its rank. */
  function forget(slot: number): void {
    const hash = hashes[slot] as number;
    ghosts[hash % ghosts.length] = hash ^ ((stamps[slot] as number) & TOP_RANK);
  }

  function moveLastTo(slot: number): void {
    for (const column of [stamps, hashes, costs]) {
      column[slot] = column[column.length - 1] as number;
      column.pop();
    }
  }

  /** Moves a group's score towards what it would be if the group earned no hit of its own. */
  function decay(stamp: number): void {
    const group = groupOf(ageOf(stamp), stamp & TOP_RANK);
    const target = LOWEST_SCORE + INHERITED_SHARE * (scores[group - RANKS] as number);
    (scores[group] as number) += (target - (scores[group] as number)) * LEARNING_RATE;
  }

  /** Negative for what a scan brought in: an entry that was never used again, unless it was expensive. */
  function worthOf(slot: number, isScan: boolean, isBySize: boolean): number {
    const stamp = stamps[slot] as number;
    const rank = stamp & TOP_RANK;
    const age = ageOf(stamp);
    const weight = weightOf(costs[slot] as number);
    if (isScan && !rank && weight <= 1) return -age;
    return ((scores[groupOf(age, rank)] as number) * weight) / (age * ((isBySize && sizeAt(slot)) || 1));
  }

  /**
   * Learns from a sample, and gives the slot that is least worth keeping.
   *
   * @param isBySize False when it is slots that are short, since every entry takes one whatever its size.
   */
  function chooseVictim(isBySize: boolean): number {
    const count = stamps.length;
    if (!count) return 0;
    // Many new keys and none used again is a scan, and scores learn too slowly to save the rest from it.
    // "Many" is the root of twice the count: rare by chance, yet a small part of a large table.
    const isScan = ((clock - lastPromotion) / TICK) ** 2 > 2 * count;
    // The newest entry is always a candidate, so that keys that are used once can take each other's place.
    let victim = Math.min(newest, count - 1);
    let lowest = worthOf(victim, isScan, isBySize);

    // The shortlist is judged afresh, as its entries may have been used, evicted or moved since.
    for (let place = 0; place < SHORTLIST && !isScan; place++) {
      const slot = Math.min(shortlist[place] as number, count - 1);
      const worth = worthOf(slot, isScan, isBySize);
      shortlistWorth[place] = worth;
      if (worth < lowest) {
        lowest = worth;
        victim = slot;
      }
    }

    // Going through the slots in order suits the CPU's caches.
    for (let left = isBySize ? SAMPLE_BY_SIZE : SAMPLE; left; left--) {
      lastSampled = lastSampled + 1 < count ? lastSampled + 1 : 0;
      const worth = worthOf(lastSampled, isScan, isBySize);
      // In a scan, any earlier entry of it will do.
      if (worth < 0 && lastSampled !== newest) return lastSampled;
      decay(stamps[lastSampled] as number);
      const place = lastSampled % SHORTLIST;
      if (worth < (shortlistWorth[place] as number)) {
        shortlist[place] = lastSampled;
        shortlistWorth[place] = worth;
      }
      if (worth < lowest) {
        lowest = worth;
        victim = lastSampled;
      }
    }
    return victim;
  }

  return { recordHit, admit, forget, moveLastTo, chooseVictim, costAt: (slot: number) => costs[slot] };
}
