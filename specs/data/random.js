// Park and Miller's generator, and a sum of twelve in place of a normal: plain arithmetic is the same on any machine.
let state = 2024;
export const uniform = () => (state = (state * 48271) % 2147483647) / 2147483647;
export const normal = () => Array.from({ length: 12 }, uniform).reduce((sum, value) => sum + value) - 6;
