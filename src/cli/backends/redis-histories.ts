import type { Send } from "../../../stores/redis/command.ts";
import type { CoordinatorBackend } from "../../fleet/history.ts";
import { exchange } from "../../fleet/redis/exchange.ts";
import { keysOf, SCRIPT } from "../../fleet/redis/script.ts";
import type { Backend } from "./backend.ts";

/** The histories in a Redis, whichever client `send` and `histories` use. */
export function redisHistories(
  send: Send,
  histories: CoordinatorBackend,
): Pick<Backend, "histories" | "hasHistory"> {
  /**
   * Those that name no run of the server, as `UpstashCoordinator` makes them. `RedisCoordinator` would take
   * one for lost and start it anew, and a look at a key would empty the namespace.
   */
  const runless = new Set<string>();
  return {
    histories: {
      ...histories,
      exchange: (history, request) =>
        histories.name === "redis" && runless.has(history)
          ? exchange(send, SCRIPT, history, request)
          : histories.exchange(history, request),
    },
    async hasHistory(history) {
      const [head] = await send([["HMGET", keysOf(history).slice(0, 1), "epoch", "run"]]);
      const [epoch, run] = head as (string | null)[];
      if (epoch && !run) runless.add(history);
      return !!epoch;
    },
  };
}
