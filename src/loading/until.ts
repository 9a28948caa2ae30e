import type { Boundary } from "../contract/api.ts";
import { BoundedMap } from "../contract/bounded-map.ts";
import { milliseconds } from "../contract/duration.ts";
import { assertOption } from "../contract/error.ts";

/** The options of `until`. */
export interface UntilOptions {
  /** Whose clock counts: an IANA name such as `"Europe/Paris"`. Default: UTC. */
  timeZone?: string | undefined;
}

/** How far a zone's clock is ahead of UTC at a moment, in milliseconds. */
type Zone = (time: number) => number;

const MAX_ZONES = 500;
/** Building a formatter costs more than a whole request to the cache, so each is kept. */
const zones = /* @__PURE__ */ new BoundedMap<string, Zone>(MAX_ZONES);

function formatterOf(timeZone: string): Intl.DateTimeFormat | undefined {
  try {
    return new Intl.DateTimeFormat("en-US", { timeZone, timeZoneName: "longOffset" });
  } catch {
    return undefined;
  }
}

function zoneOf(timeZone: string): Zone {
  const formatter = formatterOf(timeZone);
  assertOption(formatter, "timeZone", 'the name of a time zone, such as "Europe/Paris"');
  return (time) => {
    // The text ends in "GMT+05:30", or in "GMT" alone.
    const [, sign, hours = 0, minutes = 0] = /GMT(.)(\d+):(\d+)/.exec(formatter.format(time)) ?? [];
    return (+hours * 60 + +minutes) * (sign === "+" ? 60_000 : -60_000);
  };
}

/** The first moment after `start` at which the zone's clock reaches a multiple of `step`, or jumps past one. */
function nextMultiple(start: number, step: number, offsetAt: Zone): number {
  const offset = offsetAt(start);
  const reading = (Math.floor((start + offset) / step) + 1) * step;
  let change = reading - offset;
  if (offsetAt(change) === offset) return change;

  // The clocks change on the way there. `Intl` does not tell when, so this bisects.
  for (let before = Math.floor(start); change - before > 1; ) {
    const middle = Math.floor((before + change) / 2);
    if (offsetAt(middle) === offset) before = middle;
    else change = middle;
  }
  const newOffset = offsetAt(change);
  const newReading = change + newOffset;
  // Going back from 02:00 to 01:00 starts an hour, but going back from 01:00 to 00:00 starts no day.
  const startsAnew = newReading % step === 0 && step <= offset - newOffset;
  return newReading >= reading || startsAnew ? change : nextMultiple(change, step, offsetAt);
}

/**
 * A `fresh` or `stale` window that ends when the clock next reaches a full minute or hour, midnight,
 * or a multiple of a duration: `"15m"` ends at :00, :15, :30 or :45. A load that begins exactly on a
 * boundary lasts until the next.
 *
 * @example
 * new Namespace<Rates>({ fresh: until("hour"), stale: until("day", { timeZone: "Europe/Paris" }) })
 */
export function until(
  period: "minute" | "hour" | "day" | number | `${number}${string}`,
  options: UntilOptions = {},
): Boundary {
  const option = 'the period of until ("minute", "hour", "day" or a duration)';
  const step = Math.round(
    milliseconds(/^(minute|hour|day)$/.test(period as string) ? `1 ${period}` : period, option),
  );
  assertOption(step >= 1 && step <= 1e15, option, "finite, and 1 ms or more");
  assertOption(
    options && typeof options === "object",
    "the options of until",
    "an object such as { timeZone }",
  );
  const { timeZone } = options;
  const zone = timeZone === undefined ? () => 0 : zones.getOrCreate(timeZone, zoneOf);
  return (start) => nextMultiple(start, step, zone);
}
