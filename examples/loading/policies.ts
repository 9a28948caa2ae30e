import { createCache, Namespace } from "cairn-cache";

export const cache = createCache({
  forecast: new Namespace<string>({ fresh: "5m", stale: "10m", staleIfError: "6h", softTimeout: "1s" }),
  link: new Namespace<string>({ fresh: "1h", stale: "1d", notFound: "30s" }),
  product: new Namespace<string>({ fresh: "10m", stale: "1h", jitter: 0.2 }),
  token: new Namespace<string>({ fresh: "55m", stale: "55m", refreshAhead: "5m" }),
  draft: new Namespace<string>({ fresh: "20m", stale: "20m", sliding: { maxAge: "8h" } }),
});
