export const utf8 = (text: string) => new TextEncoder().encode(text);

export function toBase64(bytes: Uint8Array): string {
  let binary = "";
  // In pieces, because a call takes only so many arguments.
  for (let at = 0; at < bytes.length; at += 8192) {
    binary += String.fromCharCode.apply(null, bytes.subarray(at, at + 8192) as unknown as number[]);
  }
  return btoa(binary);
}

/** Throws if `text` is not base64. */
export function fromBase64(text: string): Uint8Array<ArrayBuffer> {
  const binary = atob(text);
  const bytes = new Uint8Array(binary.length);
  for (let at = 0; at < binary.length; at++) bytes[at] = binary.charCodeAt(at);
  return bytes;
}

export const toHex = (bytes: ArrayBuffer): string =>
  Array.from(new Uint8Array(bytes), (byte) => byte.toString(16).padStart(2, "0")).join("");

/** The SHA-256 of a text's JSON form, in hex. JSON keeps lone surrogates apart, which UTF-8 would not. */
export const digest = async (text: string): Promise<string> =>
  toHex(await crypto.subtle.digest("SHA-256", utf8(JSON.stringify(text))));

/** Whether a text holds a NUL or a lone surrogate, which backends cut off or replace. */
export const isFragile = (text: string): boolean => /[\0\p{Cs}]/u.test(text);

/** Whether a text takes more than `limit` bytes as UTF-8. Most are judged without encoding them. */
export const exceeds = (text: string, limit: number): boolean =>
  text.length * 3 > limit && (text.length > limit || utf8(text).length > limit);
