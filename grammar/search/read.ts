// Reads each `choice` and `range` of a spec, and reports those that are badly written or stand where none may.
import { count, quote } from "../diagnostics/wording.js";
import { computeArithmetic, hasOperator, isBareText, NO_OPERANDS } from "../expand/arithmetic.js";
import { argumentsOf, bindArguments, readCall, type Call } from "../expand/calls.js";
import { readConstant } from "../expand/functions.js";
import { isLeftOut, type Hole, type Template } from "../expand/holes.js";
import type { Reporter } from "../expand/reporter.js";
import { describeValue } from "../schema/describe.js";
import { MAX_CHOICE_VALUES, MAX_SEARCH_DIMENSIONS, MAX_SEARCH_WORK } from "../schema/limits.js";
import { CHOICE, EACH, RANGE, RANGE_SPELLING, SEARCH_WORDS, whyUnsearchable } from "../schema/written.js";
import { isEmpty, type Entry, type Span, type Tree } from "../syntax/tree.js";

export interface End {
  readonly value: number;
  readonly span: Span;
}

/** A sound hole. */
export type Unknown = { readonly hole: Hole } & (
  | { readonly kind: "choice"; readonly values: readonly Tree[] }
  | { readonly kind: "range"; readonly low: End; readonly high: End; readonly log: boolean }
);

/** As the DSL spells it, on one line. */
export function showTree(tree: Tree): string {
  if (tree.kind === "scalar") return tree.text;
  if (tree.kind === "list") return `[${tree.items.map(showTree).join(", ")}]`;
  const call = readCall(tree);
  if (!call) return "?";
  const entries = call.name === RANGE.name ? rangeArguments(call) : argumentsOf(call);
  const texts = entries.map(({ key, role, value }) => (role === "unnamed" ? "" : `${key}: `) + showTree(value));
  return texts.length > 0 ? `${call.name}(${texts.join(", ")})` : call.name;
}

/** YAML lists a range's arguments, as in `[1, 100, log: true]`. */
export function rangeArguments(call: Call): readonly Entry[] {
  const entries = argumentsOf(call);
  const [first] = entries;
  if (entries.length !== 1 || first.role !== "unnamed" || first.value.kind !== "list") return entries;
  return first.value.items.map((item, i): Entry => {
    const pair = item.kind === "map" && item.entries.length === 1 ? item.entries[0] : undefined;
    if (pair && !SEARCH_WORDS.includes(pair.key)) return pair;
    return { key: String(i), keySpan: item.span, value: item, role: "unnamed" };
  });
}

function checkSite({ call, section, setting, role }: Hole, reporter: Reporter): boolean {
  const refuse = (message: string, help: string): boolean => !reporter.report("badValue", message, call.nameSpan, help);
  const word = quote(call.name);
  const reason = whyUnsearchable(section, setting);
  if (reason) {
    const name = whyUnsearchable(section) ? section : `${section}.${setting}`;
    return refuse(`${word} cannot stand in ${quote(name)}: ${reason}`, "give one value");
  }
  if (role === "section")
    return refuse(`${word} cannot stand for a whole section`, "put it in the place of each setting to search");
  if (role === "layer" && call.name === RANGE.name)
    return refuse(
      "`range` gives a number, and a layer is needed here",
      "for a depth, write `repeat(range(1, 4)) { ... }`",
    );
  return true;
}

function readChoice(hole: Hole, reporter: Reporter): Unknown | undefined {
  const { call, values, section, setting } = hole;
  if (!values) {
    const help = "write `choice([a, b])`, or in YAML `{ choice: [a, b] }`";
    return void reporter.report("badValue", "`choice` takes one list of values", call.span, help);
  }
  if (values.length === 0)
    return void reporter.report(
      "badValue",
      "`choice` has no values",
      call.span,
      "list those to try, as in `choice([32, 64])`",
    );
  const withoutFolds = section === "train" && setting === "folds" && values.find(isLeftOut);
  if (withoutFolds) {
    const message = "trials with and without `folds` are judged on different rows, and cannot be compared";
    return void reporter.report("conflict", message, withoutFolds.span, "list only numbers");
  }
  return { hole, kind: "choice", values };
}

function readEnd({ key, value }: Entry, reporter: Reporter): End | undefined {
  // Arithmetic on a block's arguments would give each call a range of its own.
  const isComputed = isBareText(value) && hasOperator(value) && !/[a-df-z_]/i.test(value.text);
  const tree = isComputed ? computeArithmetic(value, NO_OPERANDS, reporter) : value;
  const number = readConstant(
    key,
    tree,
    reporter,
    "a range's ends are plain numbers; a `choice` can list anything else",
  );
  return number === undefined ? undefined : { value: number, span: value.span };
}

function readRange(hole: Hole, reporter: Reporter): Unknown | undefined {
  const { call } = hole;
  const refuse = (message: string, span: Span, help: string): undefined =>
    void reporter.report("badValue", message, span, help);
  const given: Tree = { kind: "map", entries: rangeArguments(call), span: call.span };
  const signature = { names: Object.keys(RANGE.parameters), isDefined: true, help: RANGE_SPELLING };
  const bound = bindArguments({ ...call, given }, signature, (span) => span, reporter);
  if (!bound) return undefined;
  const [first, second, third] = signature.names.map((name) => bound.find(({ key }) => key === name));
  if (!first || !second)
    return void reporter.report("missingKey", "`range` needs two ends, `low` and `high`", call.span, RANGE_SPELLING);
  const low = readEnd(first, reporter);
  const high = readEnd(second, reporter);
  const log = !third ? false : third.value.kind === "scalar" ? third.value.value : undefined;
  if (third && typeof log !== "boolean") {
    const help = third.role === "unnamed" ? "a range has no step: list such values in a `choice`" : RANGE_SPELLING;
    return refuse(
      `\`log\` must be \`true\` or \`false\`, but is ${describeValue(third.value)}`,
      third.value.span,
      help,
    );
  }
  if (!low || !high) return undefined;
  if (low.value === high.value)
    return refuse("this `range` has only one number", call.span, `write ${low.value} alone`);
  if (low.value > high.value) {
    const help = `write \`range(${showTree(second.value)}, ${showTree(first.value)}${log ? ", log: true" : ""})\``;
    return refuse("a `range` has its low end first", call.span, help);
  }
  if (!Number.isFinite(high.value - low.value))
    return refuse("this `range` is too wide", call.span, "give nearer ends");
  if (log && low.value <= 0) {
    const help = "start at a small number such as 1e-6; to try 0 too, write `choice([0, range(1e-6, 1, log: true)])`";
    return refuse(`with \`log\`, a range's ends must be above 0, but \`low\` is ${low.value}`, low.span, help);
  }
  return { hole, kind: "range", low, high, log: log === true };
}

/** The spec's own first, and then those of each override. A hole comes before those among its values. */
function listInOrder({ root, holes }: Template): Hole[] {
  const own = [...holes.values()].filter(({ call }) => call.name !== EACH.name);
  const sources = [root.span.source, ...own.map(({ call }) => call.span.source)];
  return own.sort(
    ({ call: { span: a } }, { call: { span: b } }) =>
      sources.indexOf(a.source) - sources.indexOf(b.source) || a.start - b.start,
  );
}

const hasBroken = (call: Call): boolean =>
  rangeArguments(call).some(({ value }) => value.kind === "broken") && call.name === RANGE.name;

/** The sound holes of `tune`, in order. */
export function readUnknowns(template: Template, reporter: Reporter): Unknown[] {
  const holes = listInOrder(template);
  const unknowns: Unknown[] = [];
  const sound = new Set<Call>();
  const maxExtremes = Math.floor(MAX_SEARCH_WORK / template.root.span.source.text.length);
  let values = 0;
  let extremes = 0;
  for (const [i, hole] of holes.entries()) {
    const { call, within } = hole;
    const { span } = call;
    if (i === MAX_SEARCH_DIMENSIONS) {
      const message = `a spec may have ${MAX_SEARCH_DIMENSIONS} choices and ranges`;
      reporter.report(
        "tooLarge",
        message,
        span,
        "search the few that matter most; a block's argument can set many layers",
      );
      break;
    }
    // A syntax error has been reported, and so has the fault of a choice around this hole.
    if (call.given?.kind === "broken" || hasBroken(call)) continue;
    if (within.some((outer) => outer.call.name === CHOICE.name && !sound.has(outer.call))) continue;
    const before = holes[i - 1]?.call.span;
    if (before?.source === span.source && before.start === span.start && span.source.text !== "") {
      const help = "write it out for a value of its own; for one value in several places, use a block's argument";
      reporter.report("badValue", `an alias cannot repeat a ${quote(call.name)}`, span, help);
      continue;
    }
    const unknown = checkSite(hole, reporter) && (call.name === CHOICE.name ? readChoice : readRange)(hole, reporter);
    if (!unknown) continue;
    values += hole.values?.length ?? 0;
    if (values > MAX_CHOICE_VALUES) {
      const message = `this \`choice\` brings the spec's choices to ${count(values, "value")}, and they may have ${MAX_CHOICE_VALUES}`;
      reporter.report("tooLarge", message, span, "for many numbers, write a `range`");
      break;
    }
    extremes += hole.values?.length ?? 2;
    if (extremes > maxExtremes) {
      const message = `a spec of this length may have ${maxExtremes} values in its choices and ends in its ranges`;
      reporter.report("tooLarge", message, span, "the whole spec is checked for each; shorten its lists of columns");
      break;
    }
    unknowns.push(unknown);
    sound.add(call);
  }
  return unknowns;
}

/** A choice's value as a dimension lists it. */
export const describeChoice = (value: Tree): string | number | boolean =>
  value.kind === "scalar" && !isEmpty(value) ? (value.value ?? "") : showTree(value);
