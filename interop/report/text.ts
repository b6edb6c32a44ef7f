// Names from a data file, made fit for a table's cell or a chart's axis. A width is in a terminal's columns.

/** Replaces control characters, so that a name can neither send escape sequences nor turn the rest of its line around. */
export const stripControls = (text: string): string => text.replace(/[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu, " ");

const PLAIN = /^[ -~]*$/;
const WIDE =
  /^(?:[\u1100-\u115f\u2e80-\u303e\u3041-\ua4cf\uac00-\ud7a3\uf900-\ufaff\ufe30-\ufe6f\uff01-\uff60\uffe0-\uffe6\u{20000}-\u{3fffd}]|\p{Emoji_Presentation}|\p{Emoji}\ufe0f)/u;
const INVISIBLE = /^[\p{Mn}\p{Me}\p{Cf}]+$/u;

let segmenter: Intl.Segmenter | undefined;

/** The characters as a reader sees them, each with its accents. */
const listGraphemes = (text: string): string[] =>
  Array.from((segmenter ??= new Intl.Segmenter()).segment(text), ({ segment }) => segment);

const graphemeWidth = (grapheme: string): number => (INVISIBLE.test(grapheme) ? 0 : WIDE.test(grapheme) ? 2 : 1);

export const displayWidth = (text: string): number =>
  PLAIN.test(text) ? text.length : listGraphemes(text).reduce((sum, grapheme) => sum + graphemeWidth(grapheme), 0);

/** Cuts out the middle of a text that is too wide, since long names often differ only in their ends. */
export function shorten(text: string, width: number): string {
  if (displayWidth(text) <= width) return text;
  const take = (graphemes: readonly string[], room: number): string[] => {
    let used = 0;
    return graphemes.filter((grapheme) => (used += graphemeWidth(grapheme)) <= room);
  };
  const graphemes = listGraphemes(text);
  const tail = take(graphemes.toReversed(), Math.floor((width - 1) / 2)).reverse();
  return `${take(graphemes, Math.ceil((width - 1) / 2)).join("")}…${tail.join("")}`;
}
