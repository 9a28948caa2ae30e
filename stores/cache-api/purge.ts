import { failure } from "../../src/contract/error.ts";

/**
 * The call that asks Cloudflare to drop, in every data centre, what carries any of up to 100 tags.
 * It resolves on "accepted", not on "done".
 */
export const purger = (zoneId: string, token: string) => async (tags: string[]) => {
  const response = await fetch(`https://api.cloudflare.com/client/v4/zones/${zoneId}/purge_cache`, {
    method: "POST",
    headers: { authorization: `Bearer ${token}`, "content-type": "application/json" },
    body: JSON.stringify({ tags }),
  });
  const reply = (await response.json().catch(() => {})) as
    | { success?: boolean; errors?: unknown }
    | undefined;
  if (!response.ok || !reply?.success) {
    throw failure("store_failed", `The purge was refused (HTTP ${response.status})`, "", "", reply?.errors);
  }
};
