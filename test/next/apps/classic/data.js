import { unstable_cache } from "next/cache";
import { readOrigin } from "./origin.js";

export const cachedValue = (id) => unstable_cache(() => readOrigin(id), ["value", id], { tags: [id] })();

/** Gives the page that is being rendered these tags, and caches nothing of interest. */
export const tagPage = (...tags) => unstable_cache(async () => 0, ["tags", ...tags], { tags })();
