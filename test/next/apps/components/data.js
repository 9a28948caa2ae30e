import { cacheLife, cacheTag } from "next/cache";
import { readOrigin } from "./origin.js";

export async function cachedValue(id) {
  "use cache";
  cacheTag(id);
  cacheLife("hours");
  return readOrigin(id);
}
