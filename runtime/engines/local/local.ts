// The local engine: this process reads all rows and holds every partition.
import type { ReadOptions } from "../../../data/batch.js";
import { reportDataWarnings } from "../../../data/features/encode/data-warnings.js";
import { Encoder, type InputSchema } from "../../../data/features/encode/encoder.js";
import { validateData } from "../../../data/features/encode/validate.js";
import { prepare } from "../../../data/features/prepare/prepare.js";
import { isStream, readBatches, type Data } from "../../../data/read.js";
import { fail, type Place } from "../../../grammar/diagnostics/diagnostic.js";
import { BackgroundBuilds } from "../../backends/background.js";
import { chooseBackend, chooseForMembers } from "../../backends/choose.js";
import type { FittedModel } from "../../inference/model.js";
import { BatchSampler, type SampledTally, type SampleRequest } from "../../inference/sample.js";
import { createMeter } from "../../metrics/metrics.js";
import { openMembers } from "../../members/pool.js";
import type { RunOptions } from "../../options.js";
import { localEngine } from "../../solvers/engine.js";
import { openRun, type RunConfig } from "../../solvers/open.js";
import type { Run } from "../../solvers/solver.js";
import type { ExecutionEnvironment, ReadData, TestSet } from "../environment.js";

async function validateLocally(
  data: Data,
  schema: InputSchema,
  warn: ReadOptions["warn"],
  mention?: Place,
): Promise<TestSet> {
  if (isStream(data)) fail("badOption", "the test data cannot be a stream, because it is read twice");
  const { rows, weight, dataWarnings, splitSurveys } = await validateData(data, schema, warn, { mention });
  for (const warning of reportDataWarnings(dataWarnings, schema.profile)) warn(warning);
  async function measure(
    model: FittedModel,
    { scorer, instance, matrix }: Run,
    { target, threads, signal }: RunOptions,
    sampling?: SampleRequest,
  ): Promise<SampledTally> {
    // A sparse run's kernels know only the inputs that occur in its rows, and a member's only that member. Those for
    // packed rows take no others.
    if (schema.profile.sparse || matrix.packing || model.fitted.members || !scorer) {
      const measured = await model.tally(data, { backend: instance.backend.name, target, threads, signal }, sampling);
      model.dispose();
      return measured;
    }
    const encoder = new Encoder(schema, () => {});
    const meter = createMeter(schema.profile);
    const sampler = sampling && new BatchSampler(model.fitted, sampling);
    for await (const batch of readBatches(data, encoder.readOptions(mention))) {
      if (batch.rows === 0) continue;
      const scores = scorer.scoreBatch(batch, encoder);
      const targets = encoder.targets(batch);
      const rowWeights = encoder.rowWeights(batch, targets);
      meter.add(scores, targets, rowWeights);
      sampler?.add(batch, targets, rowWeights);
    }
    return { tally: meter.tally, sample: sampler?.take() };
  }
  return { rows, weight, splitSurveys, measure };
}

export function localEnvironment(signal?: AbortSignal): ExecutionEnvironment {
  const background = new BackgroundBuilds();
  let isClosed = false;
  /** Requests wait for each other, so that a guess cannot displace the code that was asked for after it. */
  let prebuilding = Promise.resolve();
  async function prebuild({ plan, variants, flopsPerPass, passes, ...wanted }: RunConfig): Promise<void> {
    const choose = variants ? chooseForMembers : chooseBackend;
    const backend = await choose(wanted.backend ?? "auto", flopsPerPass * passes, wanted.target);
    if (isClosed) return;
    const { target } = backend;
    backend.prebuild?.(
      variants ? background.generateRelocatable(variants, target) : [background.generate(plan, target)],
      background,
    );
  }
  let stopThreads: (() => Promise<void>) | undefined;
  return {
    async read(source, data, options, prior, onAdded) {
      const { rows, splitKeys, ...prepared } = await prepare(source, data, options, prior, onAdded);
      const open: ReadData["open"] = async (config, located) => {
        const given = { located, rows, signal, background };
        const { run, members } = config.variants
          ? await openMembers(config, config.variants, given)
          : { run: await openRun(config, { ...given, here: [...config.sizes.keys()] }) };
        const awaitCode = async (): Promise<void> => {
          await background.finish();
          stopThreads = await run.instance.startThreads();
        };
        return { run, engine: localEngine(run), members, awaitCode };
      };
      return { prepared, splitKeys, workers: 1, open };
    },
    prebuild: (config) => (prebuilding = prebuilding.then(() => prebuild(config)).catch(() => {})),
    validate: validateLocally,
    async close() {
      isClosed = true;
      await prebuilding;
      await background.close();
      await stopThreads?.();
    },
  };
}
