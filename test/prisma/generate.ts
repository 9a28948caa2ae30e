import { execFileSync } from "node:child_process";
import { fileURLToPath } from "node:url";

const FOLDER = fileURLToPath(new URL(".", import.meta.url));

/** Generates the clients of schema.prisma, without the network. */
export default function generate(): void {
  execFileSync(process.execPath, ["node_modules/prisma/build/index.js", "generate", "--no-hints"], {
    cwd: FOLDER,
    env: {
      ...process.env,
      CHECKPOINT_DISABLE: "1",
      // Prisma downloads its migration engine unless it is told of one. `generate` does not need it, so any file will do.
      PRISMA_SCHEMA_ENGINE_BINARY: `${FOLDER}schema.prisma`,
    },
    stdio: "pipe",
  });
}
