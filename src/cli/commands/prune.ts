import { unwrap } from "../../contract/result.ts";
import type { Command } from "../command.ts";
import { entries } from "../text.ts";

export const prune: Command = {
  usage: "",
  arity: { least: 0, most: 0 },
  summary: "Delete the dead entries of a libSQL table",
  details: `Deletes the entries that are past their last deadline, in every namespace. No read would have
served them. Redis and Upstash do this by themselves.`,
  options: [],
  async run({ terminal, connect }) {
    const store = (await connect()).expectStore();
    if (!store.prune)
      return { text: "Nothing to prune: Redis drops dead entries by itself.", json: { pruned: 0 } };
    terminal.progress("Pruning");
    const pruned = unwrap(await store.prune());
    return { text: `Pruned ${entries(pruned)}.`, json: { pruned } };
  },
};
