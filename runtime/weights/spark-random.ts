// Spark's XORShiftRandom, so that `init = spark` starts from the weights that Spark starts from.
import { mix } from "../../data/random.js";

const rotate = (x: number, by: number): number => (x << by) | (x >>> (32 - by));

/** MurmurHash3, 32 bits, of 8 bytes. */
function murmur(bytes: DataView, seed: number): number {
  let hash = seed;
  for (const at of [0, 4]) {
    hash ^= Math.imul(rotate(Math.imul(bytes.getInt32(at, true), 0xcc9e2d51), 15), 0x1b873593);
    hash = (Math.imul(rotate(hash, 13), 5) + 0xe6546b64) | 0;
  }
  return mix(hash ^ 8);
}

/** Uniform in [0, 1). The 64-bit state is held in two halves, since BigInt would take seconds for a large layer. */
export function sparkRandom(seed: number | bigint): () => number {
  const bytes = new DataView(new ArrayBuffer(8));
  bytes.setBigInt64(0, BigInt(seed));
  let low = murmur(bytes, 0x3c074a61);
  let high = murmur(bytes, low);
  const shiftLeft = (by: number): void => {
    high ^= (high << by) | (low >>> (32 - by));
    low ^= low << by;
  };
  const next = (bits: number): number => {
    shiftLeft(21);
    low ^= high >>> 3;
    shiftLeft(4);
    return low & ((1 << bits) - 1);
  };
  return () => (next(26) * 2 ** 27 + next(27)) / 2 ** 53;
}
