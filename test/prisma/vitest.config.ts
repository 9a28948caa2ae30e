import { defineConfig } from "vitest/config";
import root from "../../vitest.config.ts";

const [node] = root.test.projects;

// Its own configuration, and no `.test.ts` in the names, so that `npm test` installs nothing.
export default defineConfig({
  resolve: node.resolve,
  test: {
    ...node.test,
    name: "prisma",
    include: ["test/prisma/*.prisma.ts"],
    globalSetup: "test/prisma/generate.ts",
    maxWorkers: 2,
  },
});
