import { loadUnseen } from "../../origin.js";

export const getStaticPaths = () => ({
  paths: ["/pages-router/built-pages-router", "/pages-router/built-gone"],
  fallback: "blocking",
});

export async function getStaticProps({ params }) {
  const record = await loadUnseen(params.id);
  return record === "gone" ? { notFound: true, revalidate: 3600 } : { props: { record }, revalidate: 3600 };
}

export default function Page({ record }) {
  return <output>{record}</output>;
}
