import app from "./.open-next/worker.js";

export { CacheCoordinator } from "cairn-cache/fleet/durable-object";

// All that follows is for the tests, which ask at /counts what this isolate has done. An application needs only
// `export { default } from "./.open-next/worker.js"`.

const counts = {};

function count(name) {
  counts[name] = (counts[name] ?? 0) + 1;
}

/** A binding that counts its calls. The requests for a lease are also counted apart. */
const counted = (binding, name) =>
  new Proxy(binding, {
    get(target, member) {
      if (typeof target[member] !== "function") return target[member];
      return (...args) => {
        count(`${name}.${member}`);
        if (name === "stub" && JSON.parse(args[1].body).request.lease?.renew === false) count("lease");
        const result = target[member](...args);
        return name === "COORDINATOR" && member === "get" ? counted(result, "stub") : result;
      };
    },
  });

let countedEnv;

export default {
  fetch(request, env, ctx) {
    if (new URL(request.url).pathname === "/counts") return Response.json(counts);
    if (!countedEnv) {
      countedEnv = { ...env };
      for (const name of ["COORDINATOR", "BUCKET", "ASSETS"]) countedEnv[name] &&= counted(env[name], name);
    }
    return app.fetch(request, countedEnv, ctx);
  },
};
