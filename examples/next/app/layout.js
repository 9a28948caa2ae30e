export const metadata = { title: "cairn-cache and Next.js" };

const style = {
  colorScheme: "light dark",
  font: "1.1rem/1.5 system-ui",
  margin: "4rem auto",
  maxWidth: "36rem",
};

export default function Layout({ children }) {
  return (
    <html lang="en" style={style}>
      <body>{children}</body>
    </html>
  );
}
