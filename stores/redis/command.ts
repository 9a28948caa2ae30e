import { type CacheError, failure } from "../../src/contract/error.ts";

/**
 * A Redis command. Its keys are the one nested list, because a client must prefix them and route by
 * them: `["SET", [name], text]`, `["EVAL", script, "1", [name], argument]`.
 */
export type Command = [name: string, ...rest: (string | string[])[]];

/**
 * A client, reduced to sending commands. It runs one or more in a round trip, not atomically, and
 * gives their replies as Redis sent them. On any failure it rejects with a `redisFailure`.
 */
export type Send = (commands: Command[]) => Promise<unknown[]>;

/** A Redis or socket error code, with the fixed words that say more than `ERR` does; or what a host says. */
const REASON =
  /^([A-Z_]{3,}\b( [DBa-z ]+ exceeded)?|Unauthorized|Too many subrequests|Network connection lost)/;

/**
 * The error for what a client threw. Clients quote the command, the reply and even the token, in
 * messages and in fields, so only a known form of reason is taken from it and there is no `cause`.
 */
export function redisFailure(thrown: unknown, knownReason?: string): CacheError {
  const { name, message, cause } = Object(thrown);
  const reason = knownReason ?? REASON.exec(cause?.code ?? message)?.[0] ?? name;
  return failure(/size exc/.test(reason) ? "limit" : "store_failed", `Redis failed: ${reason}`);
}
