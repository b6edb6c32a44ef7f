// Checks `train.class_weights` against the task and the classes.
import type { LocatedSpec } from "../../grammar/check/located.js";
import { diagnose, type Diagnostic } from "../../grammar/diagnostics/diagnostic.js";
import { count, formatList, quote } from "../../grammar/diagnostics/wording.js";
import { statedOutputs } from "./ends.js";
import { statedTask } from "./output.js";
import type { Profile } from "./profile.js";

const PATH = ["train", "class_weights"];

/** Without `labels`, which come from the data, it checks what the spec alone settles. */
export function checkClassWeights(
  { spec, at, has, isSound }: LocatedSpec,
  labels?: Pick<Profile, "task" | "classes">,
): Diagnostic[] {
  const given = spec.train.class_weights;
  if (given === undefined || !isSound(["network"])) return [];
  if ((labels?.task ?? statedTask(spec)) === "regression") {
    const orClasses = labels && !has(["data", "task"]) ? "; for classes, set `data.task = classification`" : "";
    const help = `remove it, or weigh the rows with \`data.weight\`${orClasses}`;
    return [diagnose("noEffect", "a regression has no classes to weigh", at(PATH, "key"), help)];
  }
  if (given === "balanced") return [];
  const outputs = statedOutputs(spec);
  // One output tells two classes apart.
  const classes = labels?.classes.length ?? (outputs && Math.max(2, outputs));
  if (classes === undefined || classes === given.length) return [];
  const message = `\`class_weights\` has ${count(given.length, "weight")}, but ${labels ? "there are" : "the network is for"} ${count(classes, "class", "classes")}`;
  const order = labels ? `, in the order ${formatList(labels.classes.map(quote))}` : "";
  return [diagnose("conflict", message, at(PATH), `give one for each class${order}, or write \`balanced\``)];
}
