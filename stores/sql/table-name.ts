import { assertOption } from "../../src/contract/error.ts";
import { quoted } from "./statement.ts";

/** What lies between dots. The first group has it if it is quoted already, in one of SQLite's four ways. */
const PART = /((?:"[^"]*")+|(?:'[^']*')+|(?:`[^`]*`)+|\[[^\]]*])(?![^.])|[^.]+/g;

/** The `tableName` option as SQL that is nothing but a name: `table` or `schema.table`, each part quoted. */
export function tableOf(tableName: string): string {
  const name = tableName.trim?.();
  assertOption(
    name && !name.includes("\0") && /^(x\.)?x$/.test(name.replace(PART, "x")),
    "tableName",
    "table or schema.table",
  );
  return name.replace(PART, (part, isQuoted) => (isQuoted ? part : quoted(part, '"')));
}
