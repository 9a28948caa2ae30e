export default function Layout({ children }) {
  return (
    <html lang="en">
      <body data-build={process.env.NEXT_PUBLIC_BUILD}>{children}</body>
    </html>
  );
}
