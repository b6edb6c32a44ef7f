// The inputs of an exported model.
import { showDimensions } from "../../compiler/layers/layer.js";
import type { Column } from "../../compiler/network/profile.js";
import { layOutRow } from "../../compiler/network/row-layout.js";
import { FEATURES } from "../../data/batch.js";
import { asWritten } from "../../data/features/columns/markers.js";
import { needsDoubles } from "../../data/floats.js";
import { fail } from "../../grammar/diagnostics/diagnostic.js";
import { formatList, quote } from "../../grammar/diagnostics/wording.js";
import type { Fitted } from "../../runtime/storage/model.js";
import type { Element, Port } from "./protobuf.js";

/** The type of all the columns of numbers. Dates are doubles anyway, and have no say. */
function chooseElement({ profile: { columns }, scaling: { center, spread, ranks = [] } }: Fitted): Element {
  const layout = layOutRow(columns);
  const needsDouble = layout.columns.some(({ values, ranks: ranked }, column) => {
    if (columns[column].date) return false;
    for (let i = values.first; i < values.first + values.count; i++)
      if (needsDoubles(center[i % center.length], spread[i % spread.length])) return true;
    // A rank from an origin tells values apart that are one float.
    const first = ranked.first - layout.ranks.first;
    return ranks.slice(first, first + ranked.count).some(({ origin }) => origin !== 0);
  });
  return needsDouble ? "double" : "float";
}

function refuseText(columns: readonly Column[]): void {
  const names = columns.filter(({ text }) => text).map(({ name }) => name);
  if (names.length === 0) return;
  fail(
    "badModel",
    `cannot export this model to ONNX, which has no operator for the n-grams of the text in ${formatList(names.map(quote))}`,
    undefined,
    `use \`mlspec serve\` or a predictor; or train again with ${names.map(asWritten).join(", ")} moved from \`features.text\` to \`features.ignore\``,
  );
}

function describeColumn({ name, categories, date, width = 1 }: Column, element: Element): Port {
  if (categories) {
    const doc = "A category, spelled as in the metadata's `columns`. Any other counts as missing.";
    return { name, element: "string", shape: [1], doc };
  }
  if (!date) return { name, element, shape: [width], doc: "Not scaled, with NaN where a value is missing." };
  if (!date.parts.includes("time"))
    return { name, element: "double", shape: [1], doc: "Seconds since midnight, with NaN where a time is missing." };
  return {
    name,
    element: "double",
    shape: [`${name}: 1 or 2`],
    doc: "Seconds since 1970-01-01 00:00 on the clock as written, with NaN where a date is missing. For dates that name a zone, a second column has the seconds that their clock is ahead of UTC.",
  };
}

/** One input for all columns if they are all numbers, and otherwise one for each. */
export function describeInputs(fitted: Fitted): Port[] {
  const { columns, shape } = fitted.profile;
  refuseText(columns);
  const element = chooseElement(fitted);
  if (columns.some(({ categories, date }) => categories ?? date))
    return columns.map((column) => describeColumn(column, element));
  const layout =
    shape.length > 1
      ? `an image of ${showDimensions(shape)}, by row, then column, then channel`
      : columns.map(({ name }) => name).join(", ");
  const doc = `Not scaled, with NaN where a value is missing: ${layout}`;
  return [{ name: FEATURES, element, shape: [layOutRow(columns).values.count], doc }];
}
