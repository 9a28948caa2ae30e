export default {
  // `useCache` allows "use cache" beside the older kinds of caching, which `cacheComponents` would forbid.
  experimental: { useCache: true, cpus: 1, turbopackFileSystemCacheForBuild: false },
  outputFileTracingRoot: import.meta.dirname,
  turbopack: { root: import.meta.dirname },
  typescript: { ignoreBuildErrors: true },
};
