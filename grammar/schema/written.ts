// The words that a spec's text has and the Spec has not: they are gone once blocks and repeats are written out.
import { boolean, callable, defaulted, lookUp, number, required, type Callable, type Type } from "./declare.js";
import { LAYERS, SECTIONS, type LayerTraits } from "./vocabulary.js";

export const LAYER_LIST: Type = SECTIONS.network.type;
export const ACTIVATION: Type = LAYERS.activation.parameters.name.type;

export const REPEAT = callable(
  "Its layers, written out several times, each time with weights of their own. Among branches, each is a branch.",
  {
    times: required(number({ whole: true, min: 0 }), "How many times."),
    layers: required(LAYER_LIST, "The layers."),
  },
);

export const EACH = {
  name: "each",
  doc: "A value for each variant of a blend: variant i takes the i-th value of every `each`. It needs `train.folds` or `train.validation`.",
} as const;

export const CHOICE = {
  name: "choice",
  doc: "One of these values, layers or lists of layers, for `mlspec tune` to pick.",
} as const;

export const RANGE = {
  name: "range",
  ...callable("A number from `low` to `high`, for `mlspec tune` to pick. It is whole where only a whole number fits.", {
    low: required(number(), "The least value."),
    high: required(number(), "The greatest value."),
    log: defaulted(
      boolean,
      false,
      "Whether to search by ratios, so that 0.001 to 0.01 gets as many trials as 0.01 to 0.1.",
    ),
  }),
} as const;

/** The words that leave a value to `tune`. */
export const SEARCH_WORDS: readonly string[] = [CHOICE.name, RANGE.name];

export const RANGE_SPELLING = "write `range(1e-4, 1e-2, log: true)`, or in YAML `{ range: [1e-4, 1e-2, log: true] }`";

/** For text that has a hole in it which was not read as one, such as the DSL's spelling in YAML. */
export function suggestHoleSpelling(text: string): string | undefined {
  const [, before, word] = /^(.*?)\b(each|choice|range)\s*\(/s.exec(text) ?? [];
  if (!word || (before && word === EACH.name)) return undefined;
  if (!before) return `in YAML, write \`{ ${word}: ${word === RANGE.name ? "[low, high]" : "[a, b]"} }\``;
  const example = word === RANGE.name ? "range(1, 8)" : "choice([1, 2])";
  return `\`8 * ${example}\` is arithmetic, with only numbers and a block's arguments around the \`${word}\``;
}

/** The sections and settings that `tune` cannot search, each with the reason. */
export const UNSEARCHABLE: Readonly<Record<string, string>> = {
  model: "a name changes no score",
  data: "trials are compared on the same rows and labels",
  limits: "all trials have the same budgets",
  "train.validation": "trials are compared on the same validation rows",
  "train.seed": "it decides the validation rows, so the best seed would only be the luckiest",
  "distribute.engine": "it says where training runs, and changes no score",
  "distribute.master": "it says where training runs, and changes no score",
  "distribute.threads": "threads never change a result",
};

/** Why a setting cannot hold a `choice` or a `range`, if it cannot. */
export const whyUnsearchable = (section: string, setting?: string): string | undefined =>
  lookUp(UNSEARCHABLE, section) ?? lookUp(UNSEARCHABLE, `${section}.${setting}`);

/** Among the values of a setting's `each` or `choice`: the setting is left out. */
export const LEFT_OUT = "default";

/** The settings of `train` that cannot vary: members share their rows, their targets and one measure. */
export const SHARED_SETTINGS: readonly string[] = [
  "folds",
  "validation",
  "precision",
  "loss",
  "class_weights",
  "label_smoothing",
];

/** What may stand in a list of layers, beside the spec's blocks. */
export const STATEMENTS: Readonly<Record<string, Callable>> = { ...LAYERS, repeat: REPEAT };

export const wiringOf = (name: string): LayerTraits["wiring"] =>
  lookUp<{ traits: LayerTraits }>(LAYERS, name)?.traits.wiring;

/** Whether the DSL writes layers in braces after this name. */
export const holdsLayers = (name: string): boolean => name === "repeat" || wiringOf(name) !== undefined;

/** The two sections of definitions. Each definition has `arguments`, and its body under the key `body`. */
export const DEFINITIONS = {
  function: {
    section: "functions",
    body: "value",
    doc: SECTIONS.functions.doc,
    argumentsDoc: "The inputs: one for an activation, two for a loss. Then the constants, each as `name: default`.",
    bodyDoc: "An expression.",
  },
  block: {
    section: "blocks",
    body: "layers",
    doc: "Named runs of layers. A call is those layers written out, with weights of their own.",
    argumentsDoc: "Each is a name, or `name: default`.",
    bodyDoc: "The layers, in which an argument's name stands for its value.",
  },
} as const;

export type DefinitionKind = keyof typeof DEFINITIONS;
