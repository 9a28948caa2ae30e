// What a backend holds when it knows an entry only by a hash of its name:
//
//   <name as JSON>\n<payload>
//
// The label tells a listing the name, and tells a reader whether the item is the one it asked for.

export const labelled = (name: string, payload: string): string => `${JSON.stringify(name)}\n${payload}`;

/** The payload in an item, unless the item is another name's or not ours at all. */
export function payloadFor(name: string, item: unknown): string | undefined {
  const label = labelled(name, "");
  return typeof item === "string" && item.startsWith(label) ? item.slice(label.length) : undefined;
}

/** The name on an item, if it has one. The start of the item is enough. */
export function nameOn(item: unknown): string | undefined {
  try {
    const name = JSON.parse((item as string).split("\n", 1)[0] as string);
    return typeof name === "string" ? name : undefined;
  } catch {
    return undefined;
  }
}
