import type { OptionName, Values } from "./options.ts";
import type { Target } from "./target.ts";
import type { Terminal } from "./terminal.ts";

/** What a command is run with. */
export interface Call {
  /** The arguments after the command's name, as many as it allows. */
  args: string[];
  values: Values;
  terminal: Terminal;
  /** Connects on the first call, so that a wrong command line or file touches no backend. */
  connect(): Promise<Target>;
}

/** How a command ended, if it did not throw. One that prints as it goes has neither `json` nor `text`. */
export interface Outcome {
  json?: unknown;
  text?: string;
  /** Why it may not have done what was wanted. It goes to stderr, and the exit code is 3. */
  shortfall?: string | undefined;
}

export interface Command {
  /** The arguments, as the help shows them. */
  usage: string;
  /** How many arguments it takes. */
  arity: { least: number; most: number };
  /** One line for the list of commands, and a paragraph for its own help. */
  summary: string;
  details: string;
  /** Beyond `--json`, `--help` and, unless it `isOffline`, those of the connection. */
  options: OptionName[];
  isOffline?: true;
  run(call: Call): Promise<Outcome>;
}
