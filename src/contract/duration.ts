import { parse } from "@lukeed/ms";
import { assertOption } from "./error.ts";

/** Milliseconds, or text such as `"60000"`, `"15m"`, `"5 min"` and `"1H"`. `Infinity` is allowed. */
export type Duration = number | string;

// A cache that is rebuilt per request names the same few durations each time.
const parsed = new Map<string, number | undefined>();

function parseText(text: string): number | undefined {
  const trimmed = text.trim();
  // The parser takes neither zero nor Infinity.
  const ms = /^[0.]*0 *[a-z]*$/i.test(trimmed) ? 0 : trimmed === "Infinity" ? Infinity : parse(trimmed);
  if (parsed.size < 100) parsed.set(text, ms);
  return ms;
}

/** A duration in milliseconds. Anything else is a `TypeError` that names `option`. */
export function milliseconds(duration: unknown, option: string): number {
  const ms = typeof duration === "string" ? (parsed.get(duration) ?? parseText(duration)) : duration;
  assertOption(
    typeof ms === "number" && ms >= 0,
    option,
    'set to a duration of 0 or more, such as 60000 or "5m"',
  );
  return ms;
}
