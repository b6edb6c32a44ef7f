// Finds the shapes of a DataFrame's lists, which its schema does not state.
import { trainingOptions } from "../../../data/features/prepare/prepare.js";
import { isListField, type Field } from "../../../data/formats/frame/frame.js";
import { fail } from "../../../grammar/diagnostics/diagnostic.js";
import { quote } from "../../../grammar/diagnostics/wording.js";
import type { Spec } from "../../../grammar/schema/vocabulary.js";
import type { Dataset } from "./dataset.js";
import type { Scan } from "./scan.js";

/** For each column of lists. An empty shape is one that no row has shown. */
type Shapes = (readonly number[])[];

const isComplete = (shapes: Shapes): boolean => shapes.length > 0 && shapes.every(({ length }) => length > 0);

const mergeShapes = (known: Shapes, next: Shapes): Shapes =>
  next.map((shape, i) => (known.at(i)?.length ? known[i] : shape));

/** Reads only as far as it must. */
export const SHAPES: Scan<Spec, Shapes> = {
  name: "shapes",
  async run({ data }, spec) {
    let shapes: Shapes = [];
    for await (const { vectors } of data.batches(trainingOptions(spec, () => {}))) {
      const found = vectors.map((each) => each.read()).map((it) => (it.kind === "dense" ? it.shape : [it.size ?? 0]));
      if (isComplete((shapes = mergeShapes(shapes, found)))) break;
    }
    return shapes;
  },
};

/** The fields, with the first shape that the data has in each column of lists. */
export async function findShapes(dataset: Dataset, spec: Spec, fields: readonly Field[]): Promise<Field[]> {
  let shapes = (await dataset.scanStart(SHAPES, spec)) ?? [];
  if (!isComplete(shapes)) shapes = (await dataset.scan(SHAPES, spec)).map(({ reply }) => reply).reduce(mergeShapes);
  const lists = fields.filter(isListField);
  return fields.map((field) => {
    if (!isListField(field)) return field;
    const shape = shapes[lists.indexOf(field)];
    return shape.length > 0
      ? { ...field, shape }
      : fail("badData", `${quote(field.name)} is null in every row`, undefined, "leave it out with `features.ignore`");
  });
}
