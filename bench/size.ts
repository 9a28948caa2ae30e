// `npm run size`: fails when a bundle has grown past its ceiling.
import { BUDGETS, weigh } from "./bundles.ts";
import { figure, markdown } from "./report.ts";

const table = [["Bytes, minified and gzipped", "Now", "Ceiling"]];
for (const { name, source, ceiling } of BUDGETS) {
  const { gzipped } = await weigh(source);
  table.push([name, ...[gzipped, ceiling].map((bytes) => figure(bytes))]);
  if (gzipped > ceiling) {
    console.error(
      `${name}: ${gzipped - ceiling} bytes over. Save them, or raise the ceiling in bench/bundles.ts.`,
    );
    process.exitCode = 1;
  }
}
console.log(markdown(table));
