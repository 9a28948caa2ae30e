/** A function that picks one of its arguments, and makes the same picks for the same seed. */
export function randomPicker(seed: number) {
  let state = Math.imul(seed, 0x9e3779b1);
  return (...choices) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return choices[Math.floor((state / 2 ** 32) * choices.length)];
  };
}
