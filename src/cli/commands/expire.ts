import { CHANGE_OPTIONS, recordChange, selectionOf } from "../change.ts";
import type { Command } from "../command.ts";
import { expectUsage } from "../problem.ts";

export const expire: Command = {
  usage: "<namespace> [key...]",
  arity: { least: 1, most: Infinity },
  summary: "Make keys, tags, a prefix, a pattern or everything stale",
  details: `Takes what invalidate takes, but the entries are only made stale: running isolates go on serving
them while they refresh them in the background. It needs the application's coordinator. To revoke
a value, use invalidate.`,
  options: CHANGE_OPTIONS,
  async run(call) {
    const selection = selectionOf(call);
    // It would have to read each entry and write it back, which could undo a removal that comes in between.
    expectUsage(
      !call.values["no-coordinator"],
      "expire needs a coordinator. To delete entries from the store alone, use invalidate --no-coordinator.",
    );
    return recordChange("expire", selection, call);
  },
};
