import { loadUnseen } from "../../../origin.js";

export const dynamicParams = false;
export const generateStaticParams = () => [{ id: "built-closed" }];

export default async function Page({ params }) {
  return <output>{await loadUnseen((await params).id)}</output>;
}
