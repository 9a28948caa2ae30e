// Next.js 16 bundles the cache handler into the proxy, so having one shows that the handler can be bundled.
export function proxy() {}
