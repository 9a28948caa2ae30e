import IoRedis from "ioredis";

// The module itself is the class in every version. The named export came with 5.3.
export const Redis = IoRedis;
export const { Cluster } = IoRedis;
