// What to try when the command sees less than the application does. A backend cannot tell a wrong option
// from an empty cache, so each of these lists the options that lead to the same sight.

export const FINDING_ENTRIES =
  "If the application has some, check --url, --namespace-version, --key-prefix, --tenant and CAIRN_CACHE_KEY. cairn-cache stats lists the namespaces.";

export const FINDING_HISTORY =
  "If the application has a coordinator, check --coordinator-url, --coordinator-prefix, --key-prefix and CAIRN_CACHE_COORDINATOR_SECRET; a Durable Object can only be reached from a Worker.";

export const UNCHECKED = `The history of the unchecked entries, or of a namespace that they depend on, was not found, so they may be invalidated. ${FINDING_HISTORY}`;

export const ENCRYPTED = "Set CAIRN_CACHE_KEY to see into the encrypted entries.";
