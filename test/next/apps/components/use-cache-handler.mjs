import { createUseCacheHandler } from "cairn-cache/next";
import { options } from "./cache-handler.mjs";

export default createUseCacheHandler(options);
