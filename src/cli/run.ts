import { createRequire } from "node:module";
import { parseArgs } from "node:util";
import type { Command, Outcome } from "./command.ts";
import { expire } from "./commands/expire.ts";
import { inspect } from "./commands/inspect.ts";
import { invalidate } from "./commands/invalidate.ts";
import { keygen } from "./commands/keygen.ts";
import { keys } from "./commands/keys.ts";
import { prune } from "./commands/prune.ts";
import { restore } from "./commands/restore.ts";
import { snapshot } from "./commands/snapshot.ts";
import { stats } from "./commands/stats.ts";
import { explain } from "./explain.ts";
import { helpOf, overview } from "./help.ts";
import { CONNECTION, OPTIONS, type OptionName, type Values } from "./options.ts";
import { EXIT, expectUsage, Problem } from "./problem.ts";
import { type Setup, setupOf } from "./setup.ts";
import { Target } from "./target.ts";
import { Terminal } from "./terminal.ts";

const COMMANDS: Record<string, Command> = {
  stats,
  keys,
  inspect,
  invalidate,
  expire,
  prune,
  snapshot,
  restore,
  keygen,
};

/** A word of the command line, for an error. Anything longer may be a URL or token in the wrong place. */
const quoted = (word: string) => (/^[\w-]{1,20}$/.test(word) ? ` ${word}` : "");

/** Reads the command line. `parseArgs` only splits it, since its own errors quote whatever was typed. */
function parse(argv: string[]) {
  const options = Object.fromEntries(
    Object.entries(OPTIONS).map(([name, spec]) => [
      name,
      { ...spec, type: "value" in spec ? ("string" as const) : ("boolean" as const) },
    ]),
  );
  const { values, positionals, tokens } = parseArgs({ args: argv, options, strict: false, tokens: true });
  const given = tokens.filter((token) => token.kind === "option");
  return { values: values as Values & { version?: unknown }, positionals, given };
}

function checkOptions(name: string, command: Command, given: ReturnType<typeof parse>["given"]): void {
  const allowed: string[] = [...command.options, ...(command.isOffline ? [] : CONNECTION), "json"];
  for (const [at, { name: option, rawName, value, inlineValue }] of given.entries()) {
    const hint =
      option === "version"
        ? " For a namespace's version, use --namespace-version."
        : /token|password|secret|^key$/.test(option)
          ? " Secrets come from the environment."
          : rawName.startsWith("--")
            ? ""
            : " Put -- before a key that starts with a dash.";
    expectUsage(allowed.includes(option), `${name} has no option${quoted(rawName)}.${hint}`);
    const spec = OPTIONS[option as OptionName];
    if ("value" in spec) {
      // An empty one is most often an unset variable of the shell.
      expectUsage(value, `--${option} needs a value that is not empty.`);
      expectUsage(
        inlineValue || value[0] !== "-",
        `--${option} needs a value. For one with a dash: --${option}=-x.`,
      );
      const isRepeated = given.findIndex((other) => other.name === option) < at;
      expectUsage(!isRepeated || "multiple" in spec, `--${option} may be given once.`);
    } else expectUsage(value === undefined, `--${option} takes no value.`);
  }
}

/** Runs a command line, and gives the exit code. */
export async function run(argv: string[]): Promise<number> {
  const terminal = new Terminal();
  const { values, positionals, given } = parse(argv);
  const [name, ...args] = positionals[0] === "help" ? positionals.slice(1) : positionals;
  const command = name !== undefined && Object.hasOwn(COMMANDS, name) ? COMMANDS[name] : undefined;
  let setup: Setup | undefined;
  let connecting: Promise<Target> | undefined;

  async function perform(): Promise<Outcome> {
    const wantsHelp = values.help || positionals[0] === "help";
    if (name === undefined) {
      if (values.version) {
        const { version } = createRequire(import.meta.url)("cairn-cache/package.json");
        return { text: version, json: { version } };
      }
      if (wantsHelp) return { text: overview(COMMANDS) };
      if (!values.json) terminal.note(`${overview(COMMANDS)}\n`);
      throw new Problem("usage", "Name a command.");
    }
    expectUsage(command, `There is no command${quoted(name) || " like that"}.`);
    if (wantsHelp) return { text: helpOf(name, command) };
    checkOptions(name, command, given);
    const { least, most } = command.arity;
    expectUsage(
      args.length >= least && args.length <= most,
      `${name} takes ${command.usage || "no arguments"}.`,
    );
    if (!command.isOffline) setup = await setupOf(values);
    const connect = () => {
      connecting ??= Target.connect(setup as Setup);
      return connecting;
    };
    return command.run({ args, values, terminal, connect });
  }

  try {
    const { json, text, shortfall } = await perform();
    const output = values.json && json !== undefined ? JSON.stringify(json, null, 2) : text;
    if (output) await terminal.print(`${output}\n`);
    if (shortfall) throw new Problem("no_effect", shortfall);
    return 0;
  } catch (thrown) {
    const { code, message } = explain(thrown, setup);
    const pointer = code === "usage" ? ` See cairn-cache ${command ? `${name} ` : ""}--help.` : "";
    terminal.note(
      values.json ? JSON.stringify({ error: { code, message } }) : `cairn-cache: ${message}${pointer}`,
    );
    return EXIT[code];
  } finally {
    (await connecting?.catch(() => {}))?.close();
    await terminal.finish();
  }
}
