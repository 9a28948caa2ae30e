async function recordIn(response) {
  if (!response.ok) throw new Error("The origin failed");
  return response.text();
}

/** Asks the test's origin for a record, through Next's `fetch` cache. The record's id is its tag. */
export async function load(id, revalidate) {
  return recordIn(
    await fetch(`${process.env.ORIGIN}/${id}`, { cache: "force-cache", next: { tags: [id], revalidate } }),
  );
}

/** The same out of sight of that cache, so that only the cache around the call can spare a load. */
export async function loadUnseen(id) {
  return recordIn(await (fetch._nextOriginalFetch ?? fetch)(`${process.env.ORIGIN}/${id}`));
}
