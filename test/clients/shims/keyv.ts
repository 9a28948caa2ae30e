// The default export is the class in every version. The named export came with 5.
export { default as Keyv } from "keyv";
