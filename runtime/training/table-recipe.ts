// The network and the training settings that `init` writes for a table. docs/tables.md gives the reasons.
import { formatList } from "../../grammar/diagnostics/wording.js";
import type { Task } from "../../grammar/schema/vocabulary.js";
import { MAX_INPUTS_FOR_HIDDEN_LAYERS, recommendLinearModel, toComment, writeLastLayer } from "./recipe.js";

export interface TableFacts {
  readonly task: Task;
  /** 0 for a regression. */
  readonly classes: number;
  /** The training rows. */
  readonly rows: number;
  /** The numbers and the parts of dates: `embed` gives each a vector. */
  readonly numbers: number;
  /** The indexed categories: `embed` gives each a vector. */
  readonly indexed: number;
  /** Set if few groups, or few different times, may limit the folds. */
  readonly maxFolds?: number;
}

/** What differs from variant to variant. */
interface Variant {
  readonly name: string;
  readonly detail: number;
  readonly frequency: number;
  readonly depth: number;
  readonly dropout: number;
  readonly rate: number;
  readonly decay: number;
  /** How many rows a member goes through, on a table of `TYPICAL_ROWS`. */
  readonly visits: number;
}

const SMOOTH: Variant = {
  name: "smooth",
  detail: 0,
  frequency: 0,
  depth: 2,
  dropout: 0.1,
  rate: 0.02,
  decay: 0.1,
  visits: 320_000,
};
/** For columns in which single values matter, such as codes and set prices. */
const DETAILED: Variant = { ...SMOOTH, name: "detailed", detail: 3, dropout: 0.05, decay: 0.05, visits: 256_000 };
/** For labels with little noise, which repay a close fit. */
const DEEP: Variant = {
  name: "deep",
  detail: 0,
  frequency: 2,
  depth: 3,
  dropout: 0.03,
  rate: 0.012,
  decay: 0.03,
  visits: 512_000,
};
/** A few hundred rows are soon learned by heart, so a lower rate does better. */
const TINY: Variant = { ...SMOOTH, name: "tiny", rate: 0.01 };
/** Very many rows hold overfitting off by themselves, so one network can have all that the others have. */
const LARGE: Variant = { ...DEEP, name: "large", detail: 1, dropout: 0, rate: 0.005, decay: 0.01 };

const FOLDS = 5;
const TYPICAL_ROWS = 10_000;
/** Fewer rows cannot tell variants apart. */
const MIN_ROWS_TO_BLEND = 500;
/** With more rows, members differ too little to repay five of them, and then too little to repay three. */
const MAX_ROWS_FOR_FOLDS = 200_000;
const MAX_ROWS_TO_BLEND = 1_000_000;
/** So many rows measure a loss to within a percent or so. */
const VALIDATION_ROWS = 30_000;
/** With fewer, a fold would have less than two rows. */
const MIN_ROWS_FOR_FOLDS = 10;

function chooseVariants({ rows, numbers, maxFolds = FOLDS }: TableFacts): Variant[] {
  if (rows < MIN_ROWS_TO_BLEND) return [TINY];
  if (maxFolds < 2) return [SMOOTH];
  if (rows > MAX_ROWS_TO_BLEND) return [LARGE];
  return numbers > 0 ? [SMOOTH, DETAILED, DEEP] : [SMOOTH, DEEP];
}

/** One value if all variants agree, or else an `each`. */
function writeEach(variants: readonly Variant[], valueOf: (variant: Variant) => number): string {
  const values = variants.map(valueOf);
  return new Set(values).size === 1 ? `${values[0]}` : `each([${values.join(", ")}])`;
}

function writeEmbed({ rows, numbers, indexed }: TableFacts, variants: readonly Variant[]): string[] {
  if (numbers + indexed === 0) return [];
  // A step's time goes with the width of all vectors together, and with their bins.
  const width = numbers + indexed > 400 ? 1 : numbers + indexed > 100 ? 2 : 4;
  const bins = rows < MIN_ROWS_TO_BLEND ? 16 : numbers > 40 ? 48 : 128;
  const shapes = (["detail", "frequency"] as const)
    .filter((key) => variants.some((variant) => variant[key] > 0))
    .map((key) => `${key}: ${writeEach(variants, (variant) => variant[key])}`);
  const settings = [
    width,
    ...(numbers > 0 ? [`bins: ${bins}`, ...shapes] : []),
    ...(indexed > 0 ? ["dropout: 0.3"] : []),
  ];
  return [
    toComment("A learned vector for each number and each category of many levels."),
    `embed(${settings.join(", ")})`,
  ];
}

function writeNetwork(facts: TableFacts, variants: readonly Variant[]): string[] {
  const { task, classes, rows } = facts;
  const units = rows > MAX_ROWS_FOR_FOLDS ? 128 : classes > 10 ? 96 : 64;
  const drops = variants.some(({ dropout }) => dropout > 0);
  const names = formatList(variants.map(({ name }) => name));
  return [
    ...(variants.length > 1
      ? [toComment(`\`each\` has a value for each variant: ${names}. The model blends them.`)]
      : []),
    "network {",
    ...writeEmbed(facts, variants),
    `rescale(5) ${toComment("learns which inputs matter")}`,
    `repeat(${writeEach(variants, ({ depth }) => depth)}) {`,
    `dense(${units}, activation: silu)`,
    ...(drops ? [`dropout(${writeEach(variants, ({ dropout }) => dropout)})`] : []),
    "}",
    writeLastLayer(task),
    "}",
  ];
}

function writeValidation({ rows, maxFolds = FOLDS }: TableFacts, patience: string): string[] {
  if (rows < MIN_ROWS_FOR_FOLDS || maxFolds < 2) return [];
  const folds =
    maxFolds < FOLDS
      ? `folds = ${maxFolds} ${toComment("as many as the split allows")}`
      : `folds = ${FOLDS} ${toComment("five members, each validated on a fifth of the rows; fewer train sooner")}`;
  return [
    `patience = ${patience} ${toComment("stops when validation no longer improves, and keeps the best")}`,
    rows > MAX_ROWS_FOR_FOLDS
      ? `validation = ${Number((VALIDATION_ROWS / rows).toPrecision(1))} ${toComment("watched after each epoch")}`
      : folds,
  ];
}

function writeTraining(facts: TableFacts, variants: readonly Variant[]): string[] {
  const { rows } = facts;
  const batch =
    rows < MIN_ROWS_TO_BLEND ? 32 : rows < 2000 ? 64 : rows <= 50_000 ? 128 : rows <= MAX_ROWS_TO_BLEND ? 256 : 512;
  const memberRows = rows > MAX_ROWS_FOR_FOLDS ? rows : 0.8 * rows;
  // The work grows with the root of the rows. The limits keep a tiny table quick, and a huge one from being skimmed.
  const epochsOf = ({ visits }: Variant): number =>
    Math.min(
      rows < MIN_ROWS_TO_BLEND ? 60 : 200,
      Math.max(3, Math.round((visits * Math.sqrt(rows / TYPICAL_ROWS)) / memberRows)),
    );
  const [rate, decay] = (["rate", "decay"] as const).map((key) => writeEach(variants, (variant) => variant[key]));
  return [
    "train {",
    `optimizer = adamw(rate: ${rate}, decay: ${decay}, beta2: 0.95)`,
    `schedule = cosine(warmup: 0.05) ${toComment("the rate rises, and then falls to zero")}`,
    `epochs = ${writeEach(variants, epochsOf)}`,
    `batch = ${batch}`,
    `average = 0.99 ${toComment("the model is a running mean of the weights")}`,
    ...writeValidation(
      facts,
      writeEach(variants, (variant) => Math.max(2, Math.round(epochsOf(variant) / 3))),
    ),
    "}",
  ];
}

/** The text of a spec's `network` and `train` sections, in at most 22 lines. */
export function recommendTableModel(facts: TableFacts): string {
  if (facts.numbers > MAX_INPUTS_FOR_HIDDEN_LAYERS) return recommendLinearModel(facts.task, facts.rows).join("\n");
  const variants = chooseVariants(facts);
  return [...writeNetwork(facts, variants), ...writeTraining(facts, variants)].join("\n");
}
