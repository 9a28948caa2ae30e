import { digest } from "../../stores/base/bytes.ts";
import { sharedByCopies } from "../contract/copies.ts";

// The key of a memoized call, version 1:
//
//   m1:"<name>"(<argument>,…)    as argument-text.ts writes them
//   m1:"<name>"=<value>          for what the `key` option gave
//   m1:"<name>"#<sha-256>        of either ending, if that is over 200 characters
//
// With the `ordered` option, `~ordered1` follows the ending before it is measured or hashed.

const MAX_PLAIN_LENGTH = 200;

/** For each text that is being hashed, the calls that wait for it, oldest first. */
type Waiting = Map<string, ((hash: Promise<string>) => void)[]>;

/**
 * Digests end in any order, which would let a call overtake an `invalidate` of the same key. So the
 * first to end answers every call for its text, in turn. None depends on a request that may have died.
 */
function digestInTurn(text: string): Promise<string> {
  const waiting = sharedByCopies<Waiting>("memo-digests.1", () => new Map());
  return new Promise((resolve) => {
    const calls = waiting.get(text) ?? [];
    waiting.set(text, calls);
    calls.push(resolve);
    const hash = digest(text);
    const answerAll = () => {
      if (calls.length) waiting.delete(text);
      for (const answer of calls.splice(0)) answer(hash);
    };
    hash.then(answerAll, answerAll);
  });
}

/** Calls `use` with the key: at once if `ending` is short, and always in the order of the calls for it. */
export function withKey<T>(name: string, ending: string, use: (key: string) => Promise<T>): Promise<T> {
  const prefix = `m1:${JSON.stringify(name)}`;
  return ending.length > MAX_PLAIN_LENGTH
    ? digestInTurn(ending).then((hash) => use(`${prefix}#${hash}`))
    : use(prefix + ending);
}
