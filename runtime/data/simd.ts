// The inner loop of large numeric tables, in WebAssembly SIMD. It takes a cell's digits in one vector, without the
// branch for each digit that makes JavaScript several times slower.
import { assemble } from "../backends/assemble.js";

/** A chunk's cells, row after row: each one's value, and the byte at which it starts. */
export interface Slots {
  readonly numbers: Float64Array;
  readonly starts: Int32Array;
}

/** A chunk that is ready to be scanned. Valid until the next one is. */
export interface Scan extends Slots {
  /**
   * Reads whole rows of cells like `-12.5`, from a byte and a slot, until a cell is of another kind or the bytes
   * end. Returns that slot, whose start is written.
   */
  from(byte: number, slot: number): number;
}

const VECTOR = 16;

/** Loaded from memory, since V8 would build a literal vector again for every cell. Each pattern repeats. */
const CONSTANTS = {
  zeros: [48],
  nines: [9],
  lanes: Array.from({ length: VECTOR }, (_, lane) => lane - VECTOR),
  tens: [1, 10],
  hundreds: [100, 0, 1, 0],
  myriads: [10000 % 256, 10000 >> 8, 1, 0],
};

/** The memory starts with this many bytes of powers of ten, and then the constants. */
const POWERS = 8 * VECTOR;
const NUMBERS = POWERS + VECTOR * Object.keys(CONSTANTS).length;
const PAGE_BYTES = 65536;

// A cell of up to 15 bytes has at most 15 digits, which a double holds exactly: one division then rounds correctly.
const TEXT = `(module (import "env" "memory" (memory 1))
(func (export "scan") (param $at i32) (param $slot i32) (param $bytes i32) (param $length i32) (param $starts i32)
  (param $width i32) (param $separator i32) (param $mark i32) (result i32)
  (local $left i32) (local $here i32) (local $minus i32) (local $others i32) (local $whole i32) (local $decimals i32)
  (local $size i32) (local $digits v128) (local $isDigit v128) (local $from v128)
  ${Object.keys(CONSTANTS)
    .map((name) => `(local $${name} v128)`)
    .join(" ")}
  ${Object.keys(CONSTANTS)
    .map((name, i) => `(local.set $${name} (v128.load (i32.const ${POWERS + VECTOR * i})))`)
    .join("\n  ")}
  (local.set $left (local.get $width))
  (block $stop (loop $cell
    (i32.store (i32.add (local.get $starts) (i32.shl (local.get $slot) (i32.const 2))) (local.get $at))
    (br_if $stop (i32.ge_u (local.get $at) (local.get $length)))
    (local.set $here (i32.add (local.get $bytes) (local.get $at)))
    (local.set $digits (i8x16.sub (v128.load (local.get $here)) (local.get $zeros)))
    (local.set $isDigit (i8x16.le_u (local.get $digits) (local.get $nines)))
    ;; A minus sign counts as a leading zero.
    (local.set $minus (i32.eq (i32.load8_u (local.get $here)) (i32.const 45)))
    (local.set $others (i32.xor (i32.or (i8x16.bitmask (local.get $isDigit)) (local.get $minus)) (i32.const -1)))
    (local.set $size (local.tee $whole (i32.ctz (local.get $others))))
    (local.set $decimals (i32.const 0))
    (if (i32.eq (i32.load8_u (i32.add (local.get $here) (local.get $whole))) (local.get $mark)) (then
      (local.set $size (i32.ctz (i32.and (local.get $others) (i32.sub (local.get $others) (i32.const 1)))))
      (local.set $decimals (i32.sub (i32.sub (local.get $size) (local.get $whole)) (i32.const 1)))))
    (br_if $stop (i32.ge_u (local.get $size) (i32.const ${VECTOR})))
    (br_if $stop (i32.eq (i32.add (local.get $whole) (local.get $decimals)) (local.get $minus)))
    (local.set $left (i32.sub (local.get $left) (i32.const 1)))
    (br_if $stop (i32.ne (i32.load8_u (i32.add (local.get $here) (local.get $size)))
      (select (local.get $separator) (i32.const 10) (local.get $left))))
    (local.set $left (select (local.get $left) (local.get $width) (local.get $left)))

    ;; Moves the digits to the vector's end, stepping over the mark. A lane from before the start is zero.
    (local.set $from (i8x16.add (local.get $lanes)
      (i8x16.splat (i32.add (local.get $whole) (local.get $decimals)))))
    (local.set $digits (i8x16.swizzle (v128.and (local.get $digits) (local.get $isDigit))
      (i8x16.sub (local.get $from) (i8x16.ge_s (local.get $from) (i8x16.splat (local.get $whole))))))
    ;; Joins them in twos, fours and eights.
    (local.set $digits (i16x8.shr_u (i16x8.mul (local.get $digits) (local.get $tens)) (i32.const 8)))
    (local.set $digits (i32x4.dot_i16x8_s (local.get $digits) (local.get $hundreds)))
    (local.set $digits (i32x4.dot_i16x8_s (i16x8.narrow_i32x4_s (local.get $digits) (local.get $digits))
      (local.get $myriads)))
    (f64.store offset=${NUMBERS} (i32.shl (local.get $slot) (i32.const 3))
      (f64.copysign
        (f64.div
          (f64.convert_i64_s (i64.add
            (i64.mul (i64.extend_i32_u (i32x4.extract_lane 0 (local.get $digits))) (i64.const 100000000))
            (i64.extend_i32_u (i32x4.extract_lane 1 (local.get $digits)))))
          (f64.load (i32.shl (local.get $decimals) (i32.const 3))))
        (f64.convert_i32_s (i32.sub (i32.const 0) (local.get $minus)))))
    (local.set $at (i32.add (i32.add (local.get $at) (local.get $size)) (i32.const 1)))
    (local.set $slot (i32.add (local.get $slot) (i32.const 1)))
    (br $cell)))
  (local.get $slot)))`;

let compiled: Promise<WebAssembly.Module> | undefined;

export type Scanner = (chunk: Uint8Array, lines: number) => Scan;

/** For rows of `width` cells. The chunks end in a line end. */
export async function simdScanner(width: number, separator: string, mark: string): Promise<Scanner> {
  const module = await (compiled ??= assemble(TEXT).then((binary) => new WebAssembly.Module(binary)));
  // A new memory, not a grown one: once any buffer has been detached, V8 checks for that in all typed-array code.
  const open = (size: number): { memory: WebAssembly.Memory; scan: (...args: number[]) => number } => {
    const memory = new WebAssembly.Memory({ initial: Math.ceil(size / PAGE_BYTES) });
    new Float64Array(memory.buffer).set(Array.from({ length: VECTOR }, (_, i) => Number(`1e${i}`)));
    const patterns = Object.values(CONSTANTS).flatMap((pattern) =>
      Array.from({ length: VECTOR }, (_, lane) => pattern[lane % pattern.length]),
    );
    new Int8Array(memory.buffer).set(patterns, POWERS);
    return {
      memory,
      scan: new WebAssembly.Instance(module, { env: { memory } }).exports.scan as (...args: number[]) => number,
    };
  };
  let room = open(NUMBERS);
  return (chunk, lines) => {
    const cells = lines * width;
    const starts = NUMBERS + 8 * cells;
    const bytes = starts + 4 * (cells + 1);
    const size = bytes + chunk.length + 2 * VECTOR;
    if (size > room.memory.buffer.byteLength) room = open(1.5 * size);
    const { memory, scan } = room;
    new Uint8Array(memory.buffer).set(chunk, bytes);
    return {
      numbers: new Float64Array(memory.buffer, NUMBERS, cells),
      starts: new Int32Array(memory.buffer, starts, cells + 1),
      from: (byte, slot) =>
        scan(byte, slot, bytes, chunk.length, starts, width, separator.charCodeAt(0), mark.charCodeAt(0)),
    };
  };
}
