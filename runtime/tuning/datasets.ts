// The rows that trials train on. They are read, encoded and scaled once for all trials that see them alike, which is all
// trials unless the search varies `features`, or a layer that changes how rows are encoded.
import {
  acceptsSparseRows,
  findEmbedding,
  hasLinearOutput,
  lastActivation,
  takesImages,
} from "../../compiler/network/ends.js";
import { statedTask } from "../../compiler/network/output.js";
import { findFolds } from "../../data/features/fitted/folds.js";
import type { LoadedData } from "../../data/features/prepare/prepare.js";
import type { Scaling } from "../../data/features/scaling/scaling.js";
import { askLocally } from "../../data/query.js";
import { isStream } from "../../data/read.js";
import { fail, type Diagnostic } from "../../grammar/diagnostics/diagnostic.js";
import { nameOf } from "../../grammar/schema/functions.js";
import { variantsOf, type Spec } from "../../grammar/schema/vocabulary.js";
import { MAX_WASM_BYTES, type Backend } from "../backends/backend.js";
import { chooseForTrials } from "../backends/choose.js";
import { Reservations } from "../backends/kernel-instance.js";
import { MAX_SLOT_BYTES, Workspace } from "../backends/workspace.js";
import { outlineMember, readLabels } from "../members/member.js";
import type { Labels } from "../members/runner.js";
import { reserveRun, type RunOutline } from "../solvers/open.js";
import { readyRows } from "../solvers/ready-rows.js";
import { RowRegion, type PlacedRows } from "../solvers/row-region.js";
import type { Run } from "../solvers/solver.js";
import type { ParsedSpec } from "../storage/spec.js";
import { prepareData } from "../training/data.js";
import type { TuningOptions } from "./result.js";

/** Encodings that no trial is using are kept for later ones, up to this many. */
const MAX_IDLE_DATASETS = 4;

/** A network that is compiled for a dataset. `shape` is the same for those that run the same code. */
export interface Compiled extends Pick<RunOutline, "plan" | "located" | "network"> {
  readonly shape: string;
}

/** All of a spec that may be searched, and that reading, encoding or scaling its rows looks at. */
function describeEncoding(spec: Spec): string {
  const { folds, precision, class_weights: classWeights, loss } = spec.train;
  const isSvm = variantsOf(spec).some(({ train }) => train.optimizer.kind === "cocoa");
  const ends = [findEmbedding, takesImages, acceptsSparseRows, hasLinearOutput, statedTask].map((find) => find(spec));
  const output = [loss && nameOf(loss), nameOf(lastActivation(spec))];
  return JSON.stringify([spec.features, folds, precision, classWeights, isSvm, output, ends]);
}

/** Rows in a workspace, scaled. */
export interface PlacedDataset {
  readonly scaling: Scaling;
  readonly labels: Labels;
  /** A run on all training rows. Its slot has been given back, so only its rows mean anything. */
  readonly run: Run;
  /** The back end for a shape whose runs have taken `flops` in all. */
  chooseBackend(flops: number): Promise<Backend>;
  /** Lends a run whose rows have the member's roles, and the encodings of its fold. */
  lend<T>(compiled: Compiled, backend: Backend, member: LentMember, work: (run: Run) => Promise<T>): Promise<T>;
}

interface LentMember {
  readonly roles: Uint8Array;
  readonly fold?: number;
  readonly signal?: AbortSignal;
}

export interface DatasetOptions extends Pick<TuningOptions, "data" | "onRead" | "backend" | "target" | "signal"> {
  readonly threads: number;
  readonly onWarning: (warning: Diagnostic) => void;
}

export class Dataset {
  users = 0;
  private workspace?: Workspace;
  private placing?: Promise<PlacedDataset>;

  constructor(
    private readonly source: ParsedSpec,
    readonly prepared: LoadedData,
    private readonly options: DatasetOptions,
  ) {}

  /** The first call moves the rows into the kernels' memory. Any network of the dataset gives them the same layout. */
  place(compiled: Compiled): Promise<PlacedDataset> {
    return (this.placing ??= this.placeOnce(compiled));
  }

  private async placeOnce(first: Compiled): Promise<PlacedDataset> {
    const { source, prepared, options } = this;
    const { rows } = prepared;
    const memory = new Reservations();
    const region = new RowRegion(memory, first.plan, first.network, rows);
    // Native code can work in WebAssembly's memory, but not the other way round.
    const fitsWasm = memory.bytes + MAX_SLOT_BYTES < MAX_WASM_BYTES;
    const choose = (flops: number): Promise<Backend> =>
      chooseForTrials(options.backend ?? "auto", fitsWasm ? flops : Infinity, options.target);
    const backend = await choose(0);
    const workspace = (this.workspace = await Workspace.open(backend, memory.bytes, options.threads, options.signal));
    let placed: PlacedRows | undefined;
    const lend: PlacedDataset["lend"] = ({ shape, ...own }, chosen, { roles, fold, signal }, work) => {
      const reserved = new Reservations();
      const makeRun = reserveRun(reserved, outlineMember(own, roles));
      const request = { executable: own.plan, shape, backend: chosen, ownBytes: reserved.bytes };
      return workspace.lend(request, (instance, data) => {
        placed ??= { ...region.write(instance, data), folds: findFolds(source.spec, rows) };
        return work(makeRun({ ...placed, roles, data: region.locate(data, fold), instance, signal }));
      });
    };
    return lend(first, backend, { roles: rows.roles }, async (run) => {
      const { scaling } = await readyRows(askLocally(run), source, prepared, options.onWarning, first.plan.packing);
      return { scaling, labels: readLabels(run), run, chooseBackend: choose, lend };
    });
  }

  async close(): Promise<void> {
    await this.placing?.catch(() => {});
    await this.workspace?.close();
  }
}

export class Datasets {
  /** The one that was used longest ago first. One that could not be read is remembered as its error. */
  private readonly known = new Map<string, Dataset | Error>();

  constructor(private readonly options: DatasetOptions) {}

  /** The caller takes one from `users` when it is done. Precondition: no other call is under way. */
  async acquire(source: ParsedSpec): Promise<Dataset> {
    const key = describeEncoding(source.spec);
    const dataset = this.known.get(key) ?? (await this.read(source).catch((error: Error) => error));
    this.known.delete(key);
    this.known.set(key, dataset);
    if (dataset instanceof Error) throw dataset;
    dataset.users++;
    return dataset;
  }

  private async read(source: ParsedSpec): Promise<Dataset> {
    const { options, known } = this;
    if (known.size > 0 && options.data && isStream(options.data))
      fail(
        "file",
        "this search encodes the rows in several ways, and a stream can be read only once",
        undefined,
        "give a file",
      );
    const idle = [...known].filter(
      (entry): entry is [string, Dataset] => entry[1] instanceof Dataset && entry[1].users === 0,
    );
    for (const [key, dataset] of idle.slice(0, 1 - MAX_IDLE_DATASETS)) {
      known.delete(key);
      await dataset.close();
    }
    return new Dataset(source, await prepareData(source, options), options);
  }

  async close(): Promise<void> {
    for (const dataset of this.known.values()) if (dataset instanceof Dataset) await dataset.close();
  }
}
