// Vector exp, log, tanh and the rest, from arithmetic and bit operations alone, so that every target has them.
import type { Precision } from "../../grammar/schema/vocabulary.js";
import type { Elementwise, Reduction } from "../graph/operations.js";
import type { Block } from "./block.js";
import { apply, bits, number, type Index, type Vector } from "./ir.js";

interface Format {
  readonly mantissa: number;
  readonly bias: number;
  /** exp of more than this, or of less than its negative, would leave the normal numbers. */
  readonly expLimit: number;
  /** The least whole number whose exp overflows. */
  readonly expOverflow: number;
  /** Series lengths whose first dropped term is below half a unit in the last place. */
  readonly expTerms: number;
  readonly logTerms: number;
  readonly sinTerms: number;
  /** Pi as a sum. All but the last part have few bits, so that multiplying them by a count of half turns is exact. */
  readonly piParts: readonly number[];
  readonly bitsOf: (value: number) => bigint;
}

/** Pi less `Math.PI`. */
const PI_REST = 1.2246467991473532e-16;

function splitPi(parts: number, bitsEach: number): number[] {
  let rest = Math.PI;
  const leading = Array.from({ length: parts - 1 }, (_, i) => {
    const unit = 2 ** (2 - (i + 1) * bitsEach);
    const part = Math.round(rest / unit) * unit;
    rest -= part;
    return part;
  });
  return [...leading, rest + PI_REST];
}

const FORMATS: Readonly<Record<Precision, Format>> = {
  f32: {
    mantissa: 23,
    bias: 127,
    expLimit: 87,
    expOverflow: 89,
    expTerms: 7,
    logTerms: 5,
    sinTerms: 7,
    piParts: splitPi(4, 9),
    bitsOf: (value) => BigInt(new Uint32Array(Float32Array.of(value).buffer)[0]),
  },
  f64: {
    mantissa: 52,
    bias: 1023,
    expLimit: 708,
    expOverflow: 710,
    expTerms: 13,
    logTerms: 11,
    sinTerms: 11,
    piParts: splitPi(3, 26),
    bitsOf: (value) => new BigUint64Array(Float64Array.of(value).buffer)[0],
  },
};

export const bitsOf = (value: number, precision: Precision): bigint => FORMATS[precision].bitsOf(value);

// ln 2 in two parts. The first has few bits, so multiplying it by any exponent is exact.
const LN2_HIGH = 355 / 512;
const LN2_LOW = -0.00021219444005469057;

/** Far enough above the denormals that multiplying by a learning rate does not give a denormal either. */
const NEGLIGIBLE = 1e-30;

const factorial = (n: number): number => (n < 2 ? 1 : n * factorial(n - 1));

export class Maths {
  private readonly format: Format;

  constructor(
    private readonly precision: Precision,
    readonly lanes: number,
    private readonly flushesDenormals: boolean,
  ) {
    this.format = FORMATS[precision];
  }

  elementwise(b: Block, op: Elementwise, args: readonly Vector[]): Vector {
    const [x] = args;
    switch (op) {
      case "flush":
        return this.flushesDenormals ? x : apply("ifGreater", NEGLIGIBLE, apply("abs", x), 0, x);
      case "exp":
        return this.exp(b, x);
      case "log":
        return this.log(b, x);
      case "sin":
      case "cos":
        return this.sine(b, x, op === "cos");
      case "sigmoid":
        return apply("div", 1, apply("add", this.boundedExp(b, apply("sub", 0, x)), 1));
      case "softplus":
        return apply(
          "add",
          apply("max", x, 0),
          this.normalLog(b, apply("add", this.boundedExp(b, apply("sub", 0, apply("abs", x))), 1)),
        );
      case "tanh": {
        // From exp(-2|x|) - 1, which is taken without cancellation near 0.
        const { fraction, scale } = this.expParts(b, apply("mul", apply("abs", x), -2));
        const expm1 = b.vector(apply("fma", fraction, scale, apply("sub", scale, 1)));
        const negative = b.vector(apply("div", expm1, apply("add", expm1, 2)));
        return apply("ifGreater", x, 0, apply("sub", 0, negative), negative);
      }
      default:
        return apply(op, ...args);
    }
  }

  private polynomial(b: Block, x: Vector, coefficients: readonly number[]): Vector {
    return b.vector(coefficients.map(number).reduceRight((inner, coefficient) => apply("fma", inner, x, coefficient)));
  }

  /** exp x = (1 + fraction) scale 2^lowering, with scale a power of 2, for x between -expLimit and `upper`. */
  private expParts(
    b: Block,
    argument: Vector,
    upper = this.format.expLimit,
    lowering?: Vector,
  ): { fraction: Vector; scale: Vector } {
    const { mantissa, bias, expLimit, expTerms } = this.format;
    const x = b.vector(apply("min", apply("max", argument, -expLimit), upper));
    // Adding `magic` rounds to a whole number, and leaves that number plus the exponent's bias in the lowest bits.
    const plain = 1.5 * 2 ** mantissa + bias;
    const magic = lowering ? b.vector(apply("sub", plain, lowering)) : plain;
    const shifted = b.vector(apply("fma", x, Math.LOG2E, magic));
    const n = b.vector(apply("sub", shifted, magic));
    const r = b.vector(apply("fma", n, -LN2_LOW, apply("fma", n, -LN2_HIGH, x)));
    const series = this.polynomial(
      b,
      r,
      Array.from({ length: expTerms }, (_, i) => 1 / factorial(i + 1)),
    );
    return {
      fraction: b.vector(apply("mul", series, r)),
      scale: b.vector({ op: "shiftLeft", arg: shifted, by: mantissa }),
    };
  }

  /** Gives 0 below -expLimit, and exp(expLimit) above expLimit. */
  private boundedExp(b: Block, argument: Vector): Vector {
    const x = b.vector(argument);
    const { fraction, scale } = this.expParts(b, x);
    return apply("ifGreater", -this.format.expLimit, x, 0, apply("fma", fraction, scale, scale));
  }

  /** Gives 0 below -expLimit, and overflows to infinity where the exact result does. */
  private exp(b: Block, argument: Vector): Vector {
    const { expLimit, expOverflow } = this.format;
    const x = b.vector(argument);
    // The greatest finite results have a scale that is not finite, so they are made at half their size.
    const lowering = b.vector(apply("ifGreater", x, 1, 1, 0));
    const { fraction, scale } = this.expParts(b, x, expOverflow, lowering);
    const lowered = b.vector(apply("fma", fraction, scale, scale));
    return apply("ifGreater", -expLimit, x, 0, apply("mul", lowered, apply("add", lowering, 1)));
  }

  /** As in IEEE 754: minus infinity for zero, and NaN for a negative number. */
  private log(b: Block, argument: Vector): Vector {
    const { mantissa, bias } = this.format;
    const x = b.vector(argument);
    const ifDenormal = (then: Vector | number, otherwise: Vector | number): Vector =>
      apply("ifGreater", 2 ** (1 - bias), x, then, otherwise);
    const finite = this.flushesDenormals
      ? this.normalLog(b, x)
      : apply(
          "sub",
          this.normalLog(b, apply("mul", x, ifDenormal(2 ** mantissa, 1))),
          ifDenormal(mantissa * Math.LN2, 0),
        );
    const positive = b.vector(apply("ifEqual", x, Infinity, x, finite));
    return apply("ifGreater", x, 0, positive, apply("ifEqual", x, 0, -Infinity, NaN));
  }

  /** Accurate up to about 100,000 in f32 and 10^8 in f64. Beyond that it loses digits, but stays between -1 and 1. */
  private sine(b: Block, argument: Vector, isCosine: boolean): Vector {
    const { mantissa, sinTerms, piParts } = this.format;
    const x = b.vector(argument);
    // sin x = (-1)^n sin(x - n pi), and cos x = (-1)^n sin(x - (n - 1/2) pi). Adding `magic` leaves n in the lowest bits.
    const magic = 1.5 * 2 ** mantissa;
    const phase = isCosine ? 0.5 : 0;
    const shifted = b.vector(apply("add", b.vector(apply("fma", x, 1 / Math.PI, phase)), magic));
    const halfTurns = b.vector(apply("sub", b.vector(apply("sub", shifted, magic)), phase));
    const clamp = (value: Vector, limit: number): Vector => b.vector(apply("min", apply("max", value, -limit), limit));
    const r = clamp(
      piParts.reduce((rest, part) => b.vector(apply("fma", halfTurns, -part, rest)), x),
      1.6,
    );
    const series = this.polynomial(
      b,
      b.vector(apply("mul", r, r)),
      Array.from({ length: sinTerms }, (_, i) => (-1) ** i / factorial(2 * i + 1)),
    );
    const sign: Vector = { op: "shiftLeft", arg: shifted, by: this.precision === "f32" ? 31 : 63 };
    return apply("bitXor", clamp(apply("mul", series, r), 1), sign);
  }

  /** For positive normal numbers; NaN for infinity and NaN. */
  private normalLog(b: Block, argument: Vector): Vector {
    const { mantissa, bias, logTerms, bitsOf } = this.format;
    const x = b.vector(argument);
    // x = m 2^e with m between sqrt(1/2) and sqrt(2), and log m = 2 atanh((m - 1) / (m + 1)).
    const moved = b.vector(apply("bitAdd", x, bits(bitsOf(1) - bitsOf(Math.SQRT1_2))));
    const e = b.vector(apply("sub", this.toFloat({ op: "shiftRight", arg: moved, by: mantissa }), bias));
    const m = b.vector(apply("bitAdd", apply("bitAnd", moved, bits(2 ** mantissa - 1)), bits(bitsOf(Math.SQRT1_2))));
    const s = b.vector(apply("div", apply("sub", m, 1), apply("add", m, 1)));
    const series = this.polynomial(
      b,
      b.vector(apply("mul", s, s)),
      Array.from({ length: logTerms }, (_, i) => 2 / (2 * i + 1)),
    );
    const low = apply("fma", e, LN2_LOW, apply("sub", x, x));
    return apply("fma", e, LN2_HIGH, apply("fma", series, s, low));
  }

  /** Exact for integers below 2^23. */
  toFloat(integer: Vector): Vector {
    const power = 2 ** this.format.mantissa;
    return apply("sub", apply("bitOr", integer, number(power)), power);
  }

  /** `first`, `first` + 1 and so on, as integers. */
  iota(first: Index): Vector {
    const lanes = Array.from({ length: this.lanes }, (_, lane) =>
      BigInt(lane + (typeof first === "number" ? first : 0)),
    );
    return typeof first === "number"
      ? { op: "bits", lanes }
      : apply("bitAdd", { op: "spread", index: first }, { op: "bits", lanes });
  }

  /** Hashes 32-bit counters to multiples of 2^-23 in [0, 1): the same numbers on every target and in both precisions. */
  uniform(b: Block, counter: Vector, key: Index, stream: number): Vector {
    const low = (x: Vector): Vector => b.vector(this.precision === "f32" ? x : apply("bitAnd", x, bits(0xffffffff)));
    const xorShift = (x: Vector, by: number): Vector => apply("bitXor", x, { op: "shiftRight", arg: x, by });
    const seed = apply("bitAdd", { op: "spread", index: key }, bits(Math.imul(stream + 1, 0x632be5ab) >>> 0));
    let hash = low(apply("bitAdd", apply("bitMul", counter, bits(0x9e3779b9)), seed));
    // The finaliser of MurmurHash3.
    hash = low(apply("bitMul", xorShift(hash, 16), bits(0x85ebca6b)));
    hash = low(apply("bitMul", xorShift(hash, 13), bits(0xc2b2ae35)));
    return apply("mul", this.toFloat({ op: "shiftRight", arg: xorShift(hash, 16), by: 9 }), 2 ** -23);
  }

  /** The first `count` lanes of `x`, and `filler` in the others. */
  maskLanes(x: Vector, count: number, filler: number): Vector {
    if (count === this.lanes) return x;
    const lanes = Array.from({ length: this.lanes }, (_, lane) => (lane < count ? lane : this.lanes + lane));
    return { op: "shuffle", args: [x, number(filler)], lanes };
  }

  /** Reduces the lanes, leaving the result in all of them. */
  reduceLanes(b: Block, how: Reduction, x: Vector): Vector {
    let result = b.vector(x);
    for (let distance = this.lanes / 2; distance >= 1; distance /= 2) {
      const lanes = Array.from({ length: this.lanes }, (_, lane) => lane ^ distance);
      result = b.vector(apply(how === "sum" ? "add" : "max", result, { op: "shuffle", args: [result, result], lanes }));
    }
    return result;
  }

  /** Transposes a square of vectors: each round of interleaving moves one bit of the row into the lane. */
  transpose(b: Block, square: readonly Vector[]): readonly Vector[] {
    const half = this.lanes / 2;
    const zip = (from: number): number[] =>
      Array.from({ length: this.lanes }, (_, lane) => from + (lane >> 1) + (lane % 2) * this.lanes);
    let rows = square;
    for (let width = 1; width < this.lanes; width *= 2) {
      const before = rows;
      rows = before.map((_, i) =>
        b.vector({ op: "shuffle", args: [before[i >> 1], before[(i >> 1) + half]], lanes: zip((i % 2) * half) }),
      );
    }
    return rows;
  }
}
