// Lays a table's spec out so that it fits on a screen, however many columns the table has.
import { WIDTH } from "../../grammar/format/lines.js";
import { detectSyntax } from "../../grammar/parse.js";
import { toComment } from "../../runtime/training/recipe.js";
import { formatLines, quoteList } from "./request.js";

const MAX_LINES = 40;
/** More reasons than this for one setting are not read. */
const MAX_REASONS = 4;

/** A setting of `features`. */
export interface Setting {
  readonly key: string;
  /** As the DSL writes it, or the names of columns. */
  readonly value: string | readonly string[];
  /** Follows the value on its line. */
  readonly comment: string;
  /** In place of `comment` where there is room: lines above the setting. */
  readonly reasons?: readonly string[];
}

export interface Draft {
  /** A comment on the whole. */
  readonly goal: string;
  /** Comments that only repeat what `train` prints. */
  readonly notes: readonly string[];
  readonly head: readonly string[];
  /** In place of `head` where there is no room. */
  readonly shortHead: readonly string[];
  readonly features: readonly Setting[];
  readonly recipe: string;
}

function writeSetting({ key, value, comment, reasons = [] }: Setting, hasRoom: boolean): string[] {
  const line = `${key} = ${typeof value === "string" ? value : quoteList(value)}`;
  const isExplained = hasRoom && reasons.length > 0 && reasons.length <= MAX_REASONS;
  return isExplained ? [...reasons.map(toComment), line] : [`${line} ${toComment(comment)}`];
}

const fits = (text: string): boolean => text.trimEnd().split("\n").length <= MAX_LINES;

const isLong = ({ value }: Setting): boolean => typeof value !== "string" && quoteList(value).length > WIDTH / 2;

/** Gives up the notes, then the reasons and hints, and only then the canonical layout: wrapped lists, and last the blank lines. */
export function layOut({ goal, notes, head, shortHead, features, recipe }: Draft, file: string): string {
  const print = (above: readonly string[], settings: readonly Setting[], hasRoom = false): string => {
    const lines = settings.flatMap((setting) => writeSetting(setting, hasRoom));
    return formatLines([...above, ...(hasRoom ? head : shortHead), "features {", ...lines, "}", recipe], file);
  };
  for (const [above, hasRoom] of [
    [[goal, ...notes], true],
    [[goal], true],
    [[goal], false],
    [[], false],
  ] as const) {
    const text = print(above, features, hasRoom);
    if (fits(text)) return text;
  }
  // The formatter would wrap a long list, so it gets a short one, which is then replaced.
  let text = print(
    [],
    features.map((setting) => (isLong(setting) ? { ...setting, value: ["x"] } : setting)),
  );
  for (const { key, value } of features.filter(isLong)) {
    const names = [value].flat();
    const list = detectSyntax(file) === "mlspec" ? quoteList(names) : JSON.stringify(names);
    text = text.replace(new RegExp(`(?<=^ +${key}(?: =|:) )\\[x\\]`, "m"), () => list);
  }
  return fits(text) ? text : text.replaceAll("\n\n", "\n");
}
