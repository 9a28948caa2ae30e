import { D1Store } from "cairn-cache/stores";
import { hostedD1 } from "../../support/cloudflare-limits.ts";
import { describeStore } from "../../support/conformance.ts";
import { db } from "./binding.ts";

describeStore("D1Store", {
  create: () => new D1Store({ db: hostedD1(db) }),
  capabilities: ["identity", "getMany", "setMany", "clear", "list", "prune"],
  async damage(namespace, key, spoil) {
    const name = `${namespace}::${key}`;
    const held = await db.prepare("SELECT value FROM cache WHERE key = ?").bind(name).first("value");
    await db
      .prepare("UPDATE cache SET value = ? WHERE key = ?")
      .bind(spoil(`${held}`), name)
      .run();
  },
  async broken() {
    await db.exec("CREATE TABLE IF NOT EXISTS unrelated(id)");
    return new D1Store({ db, tableName: "unrelated" });
  },
});
