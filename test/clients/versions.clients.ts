import { expect, it } from "vitest";
import root from "../../package.json" with { type: "json" };
import newest from "./newest/package.json" with { type: "json" };
import oldest from "./oldest/package.json" with { type: "json" };

/** Peers that are no clients. They are tested with their adapters. */
const FRAMEWORKS = /^(next|@opennextjs\/.*|@prisma\/.*)$/;

it.each(Object.entries(root.peerDependencies).filter(([name]) => !FRAMEWORKS.test(name)))(
  "both ends of the range of %s are installed",
  (name, range) => {
    expect(`>=${oldest.devDependencies[name]}`).toBe(range);
    expect(newest.devDependencies).toHaveProperty([name]);
  },
);
