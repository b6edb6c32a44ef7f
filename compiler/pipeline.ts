// The passes, in order. A spec becomes a plan, which is the same everywhere; a plan becomes code for one target.
import type { LocatedSpec } from "../grammar/check/located.js";
import { bug, failOnErrors, inSourceOrder } from "../grammar/diagnostics/diagnostic.js";
import { hasLimits, type Precision } from "../grammar/schema/vocabulary.js";
import { emitC } from "./emit/c.js";
import { emitWat } from "./emit/wat.js";
import { prune } from "./graph/prune.js";
import type { Module } from "./lower/ir.js";
import { lower } from "./lower/lower.js";
import type { Profile } from "./network/profile.js";
import type { ProgramGraph } from "./network/programs.js";
import { inferShapes, type Network } from "./network/shapes.js";
import { trainingPrograms } from "./network/solvers.js";
import { fuseGraph } from "./plan/fuse.js";
import { collectStates, layOut, type State } from "./plan/layout.js";
import { checkLimits } from "./plan/limits.js";
import { findPanelledWeights, rewriteForPanels } from "./plan/panels.js";
import { bytesPerElement, PANEL, type Executable, type Plan } from "./plan/plan.js";
import { verifyPlan } from "./plan/verify.js";
import type { Target } from "./schedule/target.js";

/** Shapes. Throws the spec's errors, those of earlier stages included. */
export function inferNetwork(located: LocatedSpec, profile: Profile): Network {
  const { network, diagnostics } = inferShapes(located, profile);
  failOnErrors(inSourceOrder([...located.diagnostics, ...diagnostics]));
  return network ?? bug("no network and no error");
}

/** With weights for every input, as a model has them, and not only for the sparse ones that occur in training. */
export const inferFullNetwork = (located: LocatedSpec, profile: Profile): Network =>
  inferNetwork(located, { ...profile, active: undefined });

export const collectProgramStates = (programs: readonly ProgramGraph[]): State[] =>
  collectStates(programs.map(({ graph }) => graph));

/** Dead-code removal, fusion, panels, layout. Pruning comes first, since a dead reader would force a value into memory. */
export function compileGraphs(graphs: readonly ProgramGraph[], precision: Precision, { fuse = true } = {}): Executable {
  const fused = graphs.map(({ name, graph }) => fuseGraph(prune(graph), name, fuse));
  const panelled = findPanelledWeights(graphs.map(({ graph }) => graph));
  const { arena, buffers: placed } = layOut(collectProgramStates(graphs), fused, bytesPerElement(precision));
  const buffers = placed.map((buffer) => {
    const shape = panelled.get(buffer.name);
    return shape ? { ...buffer, panels: shape[1] / PANEL } : buffer;
  });
  const programs = graphs.map(({ name, rows, kernel }, i) => ({
    name,
    rows,
    kernels: kernel ? [kernel] : fused[i].kernels.map((each) => rewriteForPanels(each, panelled)),
  }));
  const executable = { precision, arena, buffers, programs };
  const fault = verifyPlan(executable);
  return fault === undefined ? executable : bug(`the plan does not verify: ${fault}`);
}

/** Shapes, then layers to graphs with autodiff, then the rest. */
export function compilePlan(located: LocatedSpec, profile: Profile): Plan {
  const { spec } = located;
  const graphs = trainingPrograms(spec, profile, inferNetwork(located, profile));
  const plan = { spec, profile, ...compileGraphs(graphs, spec.train.precision) };
  if (hasLimits(spec)) failOnErrors(checkLimits(located, plan, inferFullNetwork(located, profile)));
  return plan;
}

export interface Code {
  readonly module: Module;
  readonly text: string;
}

/** Schedule and lower to loops, then translate. */
export function generate(executable: Executable, target: Target): Code {
  const module = lower(executable, target);
  return { module, text: target.language === "c" ? emitC(module) : emitWat(module) };
}
