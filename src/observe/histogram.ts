/** Times in whole milliseconds. A percentile is exact up to 12 ms, and else at most 9% too high. */
export interface Latency {
  count: number;
  sum: number;
  p50: number;
  p90: number;
  p99: number;
  max: number;
  /** How many took at most 1, 2, 4, … 32,768 ms. Unlike percentiles, these add up across isolates. */
  buckets: number[];
}

/** With eight, each bucket ends 9% after the one before it. */
const BUCKETS_PER_DOUBLING = 8;
/** How many of `Latency.buckets` there are. */
const REPORTED_DOUBLINGS = 16;
/** From 2^20 ms on, which is 17 minutes, all times share a bucket. */
const LAST_BUCKET = 20 * BUCKETS_PER_DOUBLING + 2;

/** Bucket 0 is for 0 ms, and bucket n ends at 2^((n - 1) / BUCKETS_PER_DOUBLING) ms. */
const bucketOf = (ms: number) =>
  ms ? Math.min(Math.ceil(Math.log2(ms) * BUCKETS_PER_DOUBLING) + 1, LAST_BUCKET) : 0;
const endOf = (bucket: number) =>
  bucket < LAST_BUCKET ? Math.floor(2 ** ((bucket - 1) / BUCKETS_PER_DOUBLING)) : Infinity;

/** Counts times in buckets on a log scale, so its size does not depend on how many there are. */
export class Histogram {
  readonly #counts: number[] = [0];
  #sum = 0;
  #max = 0;

  add(time: number): void {
    // A clock may go back.
    const ms = time > 0 && time < Infinity ? Math.round(time) : 0;
    const counts = this.#counts;
    const bucket = bucketOf(ms);
    while (counts.length <= bucket) counts.push(0);
    (counts[bucket] as number)++;
    this.#sum += ms;
    if (ms > this.#max) this.#max = ms;
  }

  read(): Latency {
    let count = 0;
    const runningTotals = this.#counts.map((each) => {
      count += each;
      return count;
    });
    const percentile = (rank: number) =>
      Math.min(endOf(runningTotals.findIndex((total) => total * 100 >= count * rank)), this.#max);
    return {
      count,
      sum: this.#sum,
      p50: percentile(50),
      p90: percentile(90),
      p99: percentile(99),
      max: this.#max,
      buckets: Array.from(
        { length: REPORTED_DOUBLINGS },
        (_, at) => runningTotals[at * BUCKETS_PER_DOUBLING + 1] ?? count,
      ),
    };
  }
}
