// Trains a spec or a plan on the engine that it names.
import { withEngine } from "../runtime/engines/index.js";
import { openTrainable, type Trainable } from "../runtime/storage/open.js";
import type { TrainingOptions } from "../runtime/training/options.js";
import type { TrainingResult } from "../runtime/training/report.js";
import { runTraining } from "../runtime/training/train.js";
import { Model } from "./model.js";

export interface TrainOptions extends TrainingOptions {
  /** A model, or its path, whose weights, classes and scaling to start from. */
  readonly from?: Model | string;
}

export interface Trained extends TrainingResult {
  readonly model: Model;
}

export async function train(given: Trainable, options: TrainOptions = {}): Promise<Trained> {
  const opened = await openTrainable(given, { set: options.set });
  const { fitted, ...result } = await withEngine(opened.source, options, (environment) =>
    runTraining(environment, opened, options),
  );
  return { model: new Model(fitted), ...result };
}
