import type { Command } from "./command.ts";

/** Sends one command. It rejects with the client's own error. */
export type Run = (command: Command) => Promise<unknown>;

/** What ioredis and node-redis each do in their own way. */
export interface Driver {
  /** Adds `keyPrefix` to the command's keys, and on a cluster routes by them. */
  run: Run;
  /** Text, or bytes that are taken for UTF-8. */
  keyPrefix: unknown;
  /** A `Run` for each master. Only a cluster client has it. */
  masters?: (() => Promise<Run[]>) | undefined;
}
