import { cachedValue } from "../../../data.js";

export const dynamic = "force-dynamic";

export default async function Page({ params }) {
  const { id } = await params;
  return <output>{await cachedValue(id)}</output>;
}
