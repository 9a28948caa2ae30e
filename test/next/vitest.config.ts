import { defineConfig } from "vitest/config";

// Its own configuration, and no `.test.ts` in the names, so that `npm test` builds no Next.js app.
export default defineConfig({
  test: {
    include: ["test/next/*.next.ts"],
    // The files share the projects in which Next.js is installed.
    fileParallelism: false,
    testTimeout: 90_000,
    hookTimeout: 600_000,
    expect: { poll: { timeout: 30_000 } },
  },
});
