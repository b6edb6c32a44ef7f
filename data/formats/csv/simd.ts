// The inner loops of large numeric tables, in WebAssembly SIMD. `scan` takes a cell's digits in one vector, without the
// branch for each digit that makes JavaScript several times slower.
import { assemble } from "../../../compiler/emit/assemble.js";

export const VECTOR_BYTES = 16;

/**
 * These vectors are loaded from memory, since V8 would build a literal vector again for every cell. Each pattern
 * repeats to fill its vector.
 */
const CONSTANTS = {
  zeros: [48],
  nines: [9],
  lanes: Array.from({ length: VECTOR_BYTES }, (_, lane) => lane - VECTOR_BYTES),
  tens: [1, 10],
  hundreds: [100, 0, 1, 0],
  myriads: [10000 % 256, 10000 >> 8, 1, 0],
};

/** The memory starts with this many bytes of powers of ten, and then the constants. */
const POWERS_BYTES = 8 * VECTOR_BYTES;
/** Where the cells' values start in the memory, after the constants. */
export const NUMBERS_OFFSET = POWERS_BYTES + VECTOR_BYTES * Object.keys(CONSTANTS).length;

// A cell of up to 15 bytes has at most 15 digits, which a double holds exactly: one division then rounds correctly.
export const SCANNER_TEXT = `(module (import "env" "memory" (memory 1 65536 shared))
(func (export "scan") (param $at i32) (param $slot i32) (param $bytes i32) (param $length i32) (param $starts i32)
  (param $width i32) (param $separator i32) (param $mark i32) (result i32)
  (local $left i32) (local $here i32) (local $minus i32) (local $others i32) (local $whole i32) (local $decimals i32)
  (local $size i32) (local $digits v128) (local $isDigit v128) (local $from v128)
  ${Object.keys(CONSTANTS)
    .map((name) => `(local $${name} v128)`)
    .join(" ")}
  ${Object.keys(CONSTANTS)
    .map((name, i) => `(local.set $${name} (v128.load (i32.const ${POWERS_BYTES + VECTOR_BYTES * i})))`)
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
    (br_if $stop (i32.ge_u (local.get $size) (i32.const ${VECTOR_BYTES})))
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
    (f64.store offset=${NUMBERS_OFFSET} (i32.shl (local.get $slot) (i32.const 3))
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
  (local.get $slot))

;; Copies two columns of doubles to two adjacent ones of singles, and brings their least, greatest and NaN count up to date.
(func (export "narrow") (param $first i32) (param $second i32) (param $width i32) (param $to i32) (param $stride i32)
  (param $rows i32) (param $least i32) (param $greatest i32) (param $absent i32)
  (local $pair v128) (local $low v128) (local $high v128) (local $others v128)
  (local.set $low (v128.load (local.get $least)))
  (local.set $high (v128.load (local.get $greatest)))
  (local.set $others (v128.load (local.get $absent)))
  (loop $row
    (local.set $pair (v128.load64_lane 1 (local.get $second) (v128.load64_zero (local.get $first))))
    (v128.store64_lane 0 (local.get $to) (f32x4.demote_f64x2_zero (local.get $pair)))
    (local.set $low (f64x2.pmin (local.get $low) (local.get $pair)))
    (local.set $high (f64x2.pmax (local.get $high) (local.get $pair)))
    (local.set $others (i64x2.sub (local.get $others) (f64x2.ne (local.get $pair) (local.get $pair))))
    (local.set $first (i32.add (local.get $first) (local.get $width)))
    (local.set $second (i32.add (local.get $second) (local.get $width)))
    (local.set $to (i32.add (local.get $to) (local.get $stride)))
    (br_if $row (local.tee $rows (i32.sub (local.get $rows) (i32.const 1)))))
  (v128.store (local.get $least) (local.get $low))
  (v128.store (local.get $greatest) (local.get $high))
  (v128.store (local.get $absent) (local.get $others))))`;

let compiled: WebAssembly.Module | undefined;

export const scanModule = (): WebAssembly.Module => (compiled ??= new WebAssembly.Module(assemble(SCANNER_TEXT)));

export function writeConstants({ buffer }: WebAssembly.Memory): void {
  new Float64Array(buffer).set(Array.from({ length: VECTOR_BYTES }, (_, i) => Number(`1e${i}`)));
  const patterns = Object.values(CONSTANTS).flatMap((pattern) =>
    Array.from({ length: VECTOR_BYTES }, (_, lane) => pattern[lane % pattern.length]),
  );
  new Int8Array(buffer).set(patterns, POWERS_BYTES);
}
