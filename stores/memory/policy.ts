/*
 * Eviction by learned hit density, after Beckmann et al., "LHD" (NSDI 2018).
 *
 * Entries are grouped by rank (how often they were used again) and by age (the writes since their last
 * use). A hit raises its group's rate, and being seen in a sample lowers it, so the rate follows the hits
 * that a group earns for the room that it takes. The victim is the sampled entry that saves the least
 * time for its room. The price is a sample on each write. In return, a hit reorders nothing.
 */

const RANKS = 16;
const TOP_RANK = 15;
const SAMPLE_SIZE = 32;
/** A cost within this factor of the typical one is taken for jitter. */
const JITTER = 2;

/** The policy of one table. It knows entries by slot, and mirrors the table's moves. */
export function createPolicy(sizeAt: (slot: number) => number) {
  /** The clock at each entry's last use, plus its rank. The clock moves in steps of `RANKS`. */
  const stamps: number[] = [];
  const hashes: number[] = [];
  const costs: number[] = [];
  /** Each group's rate times age. Until there is evidence, each rank is worth more than the one below. */
  const rates: number[] = [];
  /** The ranks of keys that have left, each XORed with the key's hash, so that no other key reads it. */
  let ghosts: Int32Array;
  let clock = 0;
  let newest = 0;
  let lastPromotion = 0;
  let lastSampled = 0;
  let typicalCost = 0;

  const ageOf = (stamp: number) => clock - stamp + (RANKS + TOP_RANK);
  const groupOf = (age: number, rank: number) => Math.clz32(age) * RANKS + rank;
  const promote = (rank: number) => {
    if (!rank) lastPromotion = clock;
    return Math.min(rank + 1, TOP_RANK);
  };
  const weightOf = (cost: number) => {
    const ratio = (cost + 1) / typicalCost;
    return ratio > JITTER ? ratio / JITTER : ratio < 1 / JITTER ? ratio * JITTER : 1;
  };

  return {
    costAt: (slot: number) => costs[slot],

    recordHit(slot: number) {
      const stamp = stamps[slot] as number;
      const rank = stamp & TOP_RANK;
      const age = ageOf(stamp);
      const relativeAge = age / stamps.length;
      (rates[groupOf(age, rank)] as number) += relativeAge;
      // Hits within an eighth of a turnover are one burst, and earn the first rank only.
      stamps[slot] = clock + (rank && relativeAge < 2 ? rank : promote(rank));
    },

    admit(slot: number, fullHash: number, cost = Number.NaN) {
      const hash = fullHash >>> 1;
      while (rates.length < 33 * RANKS) rates.push(100 * (rates.length % RANKS) + 400);
      if (!(ghosts?.length > stamps.length * 2)) ghosts = new Int32Array(stamps.length * 4 + 7);
      const rank = (ghosts[hash % ghosts.length] as number) ^ hash;
      clock += RANKS;
      newest = slot;
      stamps[slot] = clock + (rank < RANKS ? promote(rank) : 0);
      hashes[slot] = hash;
      costs[slot] = cost;
      if (cost >= 0)
        typicalCost = typicalCost ? typicalCost * ((cost + 1) / typicalCost) ** (1 / 64) : cost + 1;
    },

    forget(slot: number) {
      const hash = hashes[slot] as number;
      ghosts[hash % ghosts.length] = hash ^ ((stamps[slot] as number) & TOP_RANK);
    },

    moveLastTo(slot: number) {
      for (const column of [stamps, hashes, costs]) {
        column[slot] = column[column.length - 1] as number;
        column.pop();
      }
    },

    /** Learns from a run of slots, and gives the one least worth keeping. */
    chooseVictim(isShortOfBytes: boolean) {
      const count = stamps.length;
      // Many new keys and none used again is a scan. Rates learn too slowly to save the rest from it.
      const isScan = (clock - lastPromotion) ** 2 > count * (2 * RANKS * RANKS);
      // The newest entry is always a candidate, so that a scan can take the place of its own keys.
      let slot = Math.min(newest, count - 1);
      let victim = slot;
      let lowest = Infinity;
      for (let seen = 0; count && seen < SAMPLE_SIZE; seen++) {
        if (seen) slot = lastSampled = lastSampled + 1 < count ? lastSampled + 1 : 0;
        const stamp = stamps[slot] as number;
        const rank = stamp & TOP_RANK;
        if (seen && isScan && !rank && slot !== newest) return slot;
        const age = ageOf(stamp);
        const group = groupOf(age, rank);
        if (seen) rates[group] = (rates[group] as number) * 0.9995 + 0.003;
        const saved = ((rates[group] as number) / age) * weightOf(costs[slot] as number);
        const worth = isScan && !rank ? -age : isShortOfBytes ? saved / sizeAt(slot) : saved;
        if (worth < lowest) {
          lowest = worth;
          victim = slot;
        }
      }
      return victim;
    },
  };
}
