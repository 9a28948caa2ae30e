import type { Store } from "../../contract/store.ts";
import type { CoordinatorBackend } from "../../fleet/history.ts";
import { Problem } from "../problem.ts";

/** A database that has answered. */
export interface Backend {
  /** Without wrappers. A `Problem` if there is none, as in a database that only serves the coordinator. */
  store: Store | Problem;
  /** Any exchange starts a history that is missing, so `hasHistory` is asked first. */
  histories: CoordinatorBackend;
  hasHistory(history: string): Promise<boolean>;
  close(): void;
}

/** A client's package, which is an optional peer. */
export async function peer<TModule>(name: string, loading: Promise<TModule>): Promise<TModule> {
  try {
    return await loading;
  } catch (thrown) {
    const { code, message } = thrown as NodeJS.ErrnoException;
    throw new Problem(
      "failed",
      code === "ERR_MODULE_NOT_FOUND" && message.includes(`'${name}'`)
        ? `This URL needs the package ${name}. Install it beside cairn-cache: npm install ${name}`
        : `The package ${name} did not load: ${message}`,
    );
  }
}
