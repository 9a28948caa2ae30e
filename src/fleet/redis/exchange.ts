import { toHex, utf8 } from "../../../stores/base/bytes.ts";
import type { Send } from "../../../stores/redis/command.ts";
import { mergePerTick } from "../../contract/per-tick.ts";
import { type Exchange, LEASE_MEMORY, MAX_DELTA, MAX_RULES, type Position, type Reply } from "../history.ts";
import { keysOf } from "./script.ts";

/** `checkServer` is for a Redis that can lose what it has acknowledged, and does not bill by the command. */
type ScriptRequest = Exchange & { checkServer?: true };

/** Changes and their positions, by turns. Lua's JSON cannot tell an empty list from an empty object. */
type FlatPositions = string[] | Record<never, never>;

/** What the script gives. It is one JSON text, because no option of any client reshapes that. */
type ScriptReply = Omit<Reply, "delta" | "found"> & { delta?: FlatPositions; found: FlatPositions };

/** Only finished digests are kept. A promise would tie later requests to the one that made it. */
const digests = new Map<string, string>();

/** An isolate's first exchanges get their digest in the same tick, so that they can still share a request. */
const computeDigest = /* @__PURE__ */ mergePerTick(async (scripts: string[]) => {
  for (const script of new Set(scripts)) {
    digests.set(script, toHex(await crypto.subtle.digest("SHA-1", utf8(script))));
  }
  return scripts.map((script) => digests.get(script) as string);
});

function positionsOf(flat: FlatPositions): Position[] {
  const items: string[] = Object.values(flat);
  const positions: Position[] = [];
  for (let at = 0; at < items.length; at += 2) positions.push([items[at] as string, Number(items[at + 1])]);
  return positions;
}

/** Whether Redis answered with one of these error codes, and with no word of a limit or quota. */
export const isRefusal = (thrown: unknown, ...codes: string[]): boolean =>
  codes.some((code) => (thrown as Error).message.endsWith(`: ${code}`));

/** One exchange by `script`. It takes one round trip, and one more if the server does not know the script yet. */
export async function exchange(
  send: Send,
  script: string,
  history: string,
  request: ScriptRequest,
): Promise<Reply> {
  const digest = digests.get(script) ?? (await computeDigest(script));
  const keys = keysOf(history);
  const { maxDelta = MAX_DELTA, maxRules = MAX_RULES } = request;
  const json = JSON.stringify({ ...request, maxDelta, maxRules, leaseMemory: LEASE_MEMORY });
  const args = [`${keys.length}`, keys, json];
  const [text] = await send([["EVALSHA", digest, ...args]]).catch((thrown) => {
    // A proxy may put `ERR` before the code. Sending a request twice does no harm.
    if (!isRefusal(thrown, "NOSCRIPT", "ERR")) throw thrown;
    return send([["EVAL", script, ...args]]);
  });
  const reply: ScriptReply = JSON.parse(text as string);
  return { ...reply, delta: reply.delta && positionsOf(reply.delta), found: positionsOf(reply.found) };
}
