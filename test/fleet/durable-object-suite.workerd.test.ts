import { runInDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import type { DurableObjectNamespace, DurableObjectStorage } from "@cloudflare/workers-types";
import { DurableObjectCoordinator } from "cairn-cache/fleet";
import { beforeEach } from "vitest";
import { durableObjectBackend } from "../../src/fleet/durable-object-coordinator.ts";
import { describeCoordinator } from "./suite.ts";

const objects: DurableObjectNamespace = env.COORDINATOR;
/** The names of the objects in which the present test has left something. */
const names = new Set<string>();
beforeEach(() => names.clear());

const inEachObject = <T>(work: (storage: DurableObjectStorage) => T) =>
  Promise.all(
    [...names].map((name) => runInDurableObject(objects.getByName(name), (_, { storage }) => work(storage))),
  );

describeCoordinator("DurableObjectCoordinator", {
  client: (onTrip) => ({
    idFromName(name: string) {
      names.add(name);
      return objects.idFromName(name);
    },
    get: (id: never) => ({
      async fetch(url: string, init: object) {
        onTrip();
        return objects.get(id).fetch(url, init);
      },
    }),
  }),
  backend: durableObjectBackend,
  coordinator: (binding, options) => new DurableObjectCoordinator({ binding, ...options }),
  async flush() {
    await inEachObject((storage) => storage.deleteAll());
    names.clear();
  },
  async dump() {
    const rows = await inEachObject(({ sql }) =>
      [...sql.exec("SELECT name FROM sqlite_master WHERE type = 'table' AND name GLOB 'cairn*'")].map(
        ({ name }) => [...sql.exec(`SELECT * FROM ${name}`).raw()],
      ),
    );
    return [...names, rows].join(" ");
  },
});
