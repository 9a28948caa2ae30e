import { measureOnce } from "../child.ts";
import { LIBRARIES, type Library, OURS } from "../libraries/library.ts";
import type { EntrySize } from "../probes/entry-size.ts";
import type { Growth } from "../probes/growth.ts";
import { figure, type Part, type Target } from "../report.ts";

const MAX_OVERHEAD = 200;

export const heap: Part = async () => {
  const sizes = new Map<Library, number>();
  for (const library of Object.keys(LIBRARIES) as Library[]) {
    sizes.set(library, await measureOnce("entry-size", { library, entries: 100_000 } satisfies EntrySize));
  }
  const ranked = [...sizes].sort(([, a], [, b]) => a - b);
  const ours = sizes.get(OURS) as number;
  const name = "Overhead of an entry";
  return {
    table: [[name, "Bytes"], ...ranked.map(([library, bytes]) => [library, figure(bytes)])],
    targets: [
      {
        name,
        goal: `at most ${MAX_OVERHEAD} bytes`,
        reached: `${figure(ours)} bytes`,
        isMet: ours <= MAX_OVERHEAD,
      },
    ],
  };
};

export const kibibytes = (bytes: number) => figure(bytes / 1024);

/** The target that a heap stops growing. A leak of even one pointer an item would be 8 bytes. */
export function flat(name: string, item: string, bytes: number, items: number): Target {
  const each = bytes / items;
  return {
    name,
    goal: `flat: under 1 byte more a ${item}`,
    reached: `${figure(each, 2)} bytes`,
    isMet: each < 1,
  };
}

export const growth: Part = async () => {
  const marks = [100_000, 250_000, 500_000, 1_000_000];
  const table = [["Heap in KiB, by keys sent", ...marks.map((mark) => figure(mark))]];
  const targets: Target[] = [];
  for (const failing of [false, true]) {
    const heaps = await measureOnce<number[]>("growth", { capacity: 5000, marks, failing } satisfies Growth);
    table.push([failing ? "Every refresh fails" : "Loads only", ...heaps.map(kibibytes)]);
    const name = `Heap, 1,000,000 keys through 5,000${failing ? ", failing refreshes" : ""}`;
    targets.push(flat(name, "key", (heaps.at(-1) as number) - (heaps[0] as number), 900_000));
  }
  return { table, targets };
};
