// Run by batches.test.ts in a process with a small heap. It prints how many values came back right.
import { createCache, MemoryStore, Namespace, Ok, unwrap } from "../../src/index.ts";

const later = (result) => new Promise((resolve) => setImmediate(resolve, result));
const shared = { name: "shared", get: () => later(Ok()), set: () => later(Ok()), remove: () => later(Ok()) };
const stores = [new MemoryStore(), process.argv[2] === "shared" ? shared : undefined];
const { user } = createCache({ user: new Namespace({ stores, storeTimeout: "1m" }) });

const keys = Array.from({ length: 100_000 }, (_, at) => `user ${at}`);
const values = unwrap(await user.swrMany(keys, (ids) => ids.map((id) => ({ id }))));
unwrap(await user.getMany(keys));
unwrap(await user.setMany(keys.map((key, at) => [key, values[at]])));
unwrap(await user.remove(keys));
console.log(values.filter(({ id }, at) => id === keys[at]).length);
