// Decimal numbers from text. Both ways give the nearest double, as Number() does, but neither takes its hex or blanks.
import { NUMERAL } from "../../grammar/diagnostics/wording.js";

export type Mark = "." | ",";

const GROUPED: Readonly<Record<Mark, RegExp>> = {
  ".": /^[-+]?[1-9]\d{0,2}(?:[,' \u00a0\u202f]\d{3})+(?:\.\d*)?$/,
  ",": /^[-+]?[1-9]\d{0,2}(?:[.' \u00a0\u202f]\d{3})+(?:,\d*)?$/,
};

/** NaN unless the text is a finite number. Thousands may be grouped only where the user has stated the mark. */
export function parseNumber(spelled: string, mark: Mark = ".", allowsGroups = false): number {
  let text = spelled.replace("\u2212", "-");
  if (allowsGroups && GROUPED[mark].test(text)) text = text.replace(mark === "." ? /[^-+\d.]/g : /[^-+\d,]/g, "");
  if (mark === ",") text = text.includes(".") ? "" : text.replace(",", ".");
  const value = NUMERAL.test(text) ? Number(text) : NaN;
  return Number.isFinite(value) ? value : NaN;
}

/** All of them exact in a double. */
const POWERS = Float64Array.from({ length: 23 }, (_, i) => Number(`1e${i}`));

/** Reads numbers straight from bytes: making a string of each would be most of a load's time. */
export class NumberScanner {
  /** Just past what `scan` read. */
  end = 0;
  private readonly mark: number;

  constructor(mark: Mark = ".") {
    this.mark = mark.charCodeAt(0);
  }

  /** Reads as far as a number goes. NaN if none starts here, or it is not finite. The bytes must end in a non-digit. */
  scan(bytes: Buffer, start: number): number {
    let at = start;
    let byte = bytes[at];
    const isNegative = byte === 45;
    if (isNegative || byte === 43) byte = bytes[++at];
    const first = at;
    let digits = 0;
    for (; byte >= 48 && byte <= 57; byte = bytes[++at]) digits = digits * 10 + (byte - 48);
    let count = at - first;
    let exponent = 0;
    if (byte === this.mark) {
      const point = ++at;
      for (byte = bytes[at]; byte >= 48 && byte <= 57; byte = bytes[++at]) digits = digits * 10 + (byte - 48);
      exponent = point - at;
      count -= exponent;
    }
    this.end = at;
    if (count === 0) return NaN;
    if ((byte | 32) === 101) exponent += this.exponent(bytes, at + 1);
    // Exact digits and an exact power make one correctly rounded operation. Anything else needs the long way.
    if (digits > Number.MAX_SAFE_INTEGER || exponent < -22 || exponent > 22) return this.slowly(bytes, start);
    const value = exponent < 0 ? digits / POWERS[-exponent] : digits * POWERS[exponent];
    return isNegative ? -value : value;
  }

  private exponent(bytes: Buffer, start: number): number {
    const first = bytes[start] === 45 || bytes[start] === 43 ? start + 1 : start;
    let at = first;
    let value = 0;
    for (; bytes[at] >= 48 && bytes[at] <= 57; at++) value = value * 10 + (bytes[at] - 48);
    if (at > first) this.end = at;
    return bytes[start] === 45 ? -value : value;
  }

  private slowly(bytes: Buffer, start: number): number {
    const text = bytes.toString("latin1", start, this.end);
    const value = Number(this.mark === 46 ? text : text.replace(",", "."));
    return Number.isFinite(value) ? value : NaN;
  }
}
