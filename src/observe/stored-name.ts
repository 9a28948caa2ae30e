/** The parts of the name under which the stores know a namespace. */
export interface StoredName {
  name: string;
  version: string | undefined;
  /** The prefix of each `withPrefix`, innermost first. */
  tenant: string[];
}

/** Reads `<name>@<version>`, which has a `@<length>/<prefix>/` in front of it for each `withPrefix`. */
export function parseStoredName(stored: string): StoredName {
  const prefixHead = /^@(\d+)\//.exec(stored);
  if (prefixHead) {
    const start = prefixHead[0].length;
    const end = start + Number(prefixHead[1]);
    const rest = parseStoredName(stored.slice(end + 1));
    return { ...rest, tenant: [stored.slice(start, end), ...rest.tenant] };
  }
  const at = stored.indexOf("@");
  const escaped = at < 0 ? stored : stored.slice(0, at);
  const name = escaped.includes("%") ? escaped.replace(/%25|%40/g, decodeURIComponent) : escaped;
  return { name, version: at < 0 ? undefined : stored.slice(at + 1), tenant: [] };
}
