import { defineConfig } from "vitest/config";

// Its own configuration, and no `.test.ts` in the names, so that `npm test` builds no app.
export default defineConfig({
  test: {
    include: ["test/open-next/*.open-next.ts"],
    globalSetup: "test/open-next/build-app.ts",
    testTimeout: 60_000,
    hookTimeout: 60_000,
    expect: { poll: { timeout: 30_000, interval: 100 } },
  },
});
