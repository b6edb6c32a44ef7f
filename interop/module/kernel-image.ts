// Compiles a model's kernels for a module, and lays out their memory.
import { assemble } from "../../compiler/emit/assemble.js";
import { ENTRY_BYTES, slotOffset } from "../../compiler/lower/commands.js";
import { predictionPrograms, RESULTS } from "../../compiler/network/programs.js";
import type { Network } from "../../compiler/network/shapes.js";
import { compileGraphs, generatePortable } from "../../compiler/pipeline.js";
import { bytesPerElement, type Buffer } from "../../compiler/plan/plan.js";
import { bug } from "../../grammar/diagnostics/diagnostic.js";
import { Call } from "../../runtime/backends/call.js";
import { Reservations, SLACK } from "../../runtime/backends/kernel-instance.js";
import { reserveStaging, stagedEntries } from "../../runtime/inference/scorer.js";
import type { Fitted } from "../../runtime/storage/model.js";
import type { KernelImage } from "./runtime/model.js";

export const PAGE_BYTES = 65536;

const addressOf = ({ name, offset }: Buffer): number =>
  typeof offset === "number" ? offset : bug(`${name} is not in the arena`);

/** The kernels score `rows` at a time, of the `chunkRows` that are staged. */
export function compileImage(
  { spec, weights }: Fitted,
  network: Network,
  rows: number,
  chunkRows: number,
): KernelImage {
  const executable = compileGraphs(predictionPrograms(network, rows), spec.train.precision);
  const { module, text } = generatePortable(executable);
  const elementBytes = bytesPerElement(executable.precision);
  const memory = new Reservations();
  memory.reserve(module.sharedBytes + SLACK);
  const commandsAt = memory.reserve(ENTRY_BYTES);
  const scratch = memory.reserve(module.scratchBytes + SLACK);
  const staging = reserveStaging(memory, chunkRows, network, elementBytes);
  const buffers = new Map(executable.buffers.map((buffer) => [buffer.name, buffer]));
  return {
    code: assemble(text, { hasNames: false }),
    rows,
    pages: Math.ceil((memory.bytes + SLACK) / PAGE_BYTES),
    weights: [...weights.keys()].map((name) => {
      const buffer = buffers.get(name) ?? bug(`no buffer ${name}`);
      return buffer.panels ? [addressOf(buffer), buffer.panels] : [addressOf(buffer)];
    }),
    fills: executable.buffers.flatMap((buffer) =>
      buffer.initial ? [[addressOf(buffer), buffer.elements, buffer.initial] as const] : [],
    ),
    commands: module.programs.map(({ number }) => new Call(number, 1, elementBytes).setAll(staging).words),
    commandsAt,
    scratch,
    orderWord: slotOffset("order") / 4,
    staging,
    stagedEntries: stagedEntries(chunkRows, network),
    results: [RESULTS.raw, RESULTS.probabilities]
      .flatMap((name) => buffers.get(name) ?? [])
      .map((buffer) => [addressOf(buffer), buffer.elements / rows]),
  };
}
