import { toHex, utf8 } from "../../../stores/base/bytes.ts";
import type { Send } from "../../../stores/redis/command.ts";
import { type Exchange, MAX_DELTA, MAX_RULES, type Position, type Reply } from "../history.ts";
import { keysOf } from "./script.ts";

/** `checkRun` is for a server that can lose what it has acknowledged: see the script. */
type ScriptRequest = Exchange & { checkRun?: true };

/** Changes and their positions, by turns. Lua's JSON cannot tell an empty list from an empty object. */
type Flat = string[] | Record<never, never>;

/** What the script gives. It is one JSON text, which no option of any client reshapes. */
type ScriptReply = Omit<Reply, "delta" | "found"> & { delta?: Flat; found: Flat };

/** Only finished digests are kept: a promise would tie later requests to the one that made it. */
const digests = new Map<string, string>();

function positionsOf(flat: Flat): Position[] {
  const items: string[] = Object.values(flat);
  return items.flatMap((change, at): Position[] => (at % 2 ? [] : [[change, Number(items[at + 1])]]));
}

/** Whether Redis answered with one of these error codes, and no word of a limit or quota. */
export const isRefusal = (thrown: unknown, ...codes: string[]): boolean =>
  codes.some((code) => (thrown as Error).message.endsWith(`: ${code}`));

/** One exchange by `script`: one round trip, and one more if the server does not know the script yet. */
export async function exchange(
  send: Send,
  script: string,
  history: string,
  request: ScriptRequest,
): Promise<Reply> {
  const digest = digests.get(script) ?? toHex(await crypto.subtle.digest("SHA-1", utf8(script)));
  digests.set(script, digest);
  const keys = keysOf(history);
  const args = [
    `${keys.length}`,
    keys,
    JSON.stringify({ ...request, maxDelta: MAX_DELTA, maxRules: MAX_RULES }),
  ];
  const [text] = await send([["EVALSHA", digest, ...args]]).catch((thrown) => {
    // A proxy may put `ERR` before the code. Sending a request twice does no harm.
    if (!isRefusal(thrown, "NOSCRIPT", "ERR")) throw thrown;
    return send([["EVAL", script, ...args]]);
  });
  const reply: ScriptReply = JSON.parse(text as string);
  return { ...reply, delta: reply.delta && positionsOf(reply.delta), found: positionsOf(reply.found) };
}
