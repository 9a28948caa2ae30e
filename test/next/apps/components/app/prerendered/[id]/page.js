import { cachedValue } from "../../../data.js";

export const generateStaticParams = () => [{ id: "built" }];

export default async function Page({ params }) {
  return <output>{await cachedValue((await params).id)}</output>;
}
