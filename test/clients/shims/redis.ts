import * as redis from "redis";

/** Gives a client of node-redis 4 the way to open and close that the tests use. Commands are untouched. */
function withModernLifecycle(client) {
  const connect = client.connect.bind(client);
  return Object.assign(client, {
    connect: () => connect().then(() => client),
    destroy: () => void client.disconnect().catch(() => {}),
  });
}

export const createClient = (options) => withModernLifecycle(redis.createClient(options));
export const createCluster = (options) => withModernLifecycle(redis.createCluster(options));
/** Read while the tests are collected. Version 4 has no type mapping. */
export const RESP_TYPES = {};
