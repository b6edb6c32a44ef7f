// Every pass of the compiler, in order. A spec becomes a plan, which is the same on every machine; a plan becomes code
// for one target. A pass changes none of its arguments and runs no other pass: this file calls them, and verifies.
import type { LocatedSpec } from "../grammar/check/located.js";
import { bug, failOnErrors, inSourceOrder } from "../grammar/diagnostics/diagnostic.js";
import { hasLimits, type TrainingPrecision } from "../grammar/schema/vocabulary.js";
import { emitC } from "./emit/c.js";
import { emitWat } from "./emit/wat.js";
import { prune } from "./graph/prune.js";
import { addDispatch, addSerialDispatch } from "./lower/dispatch.js";
import type { Module } from "./lower/ir.js";
import { lowerKernels, type LoweredKernels } from "./lower/lower.js";
import { mergeRoutines } from "./lower/merge.js";
import { blendNetworks, checkVariants, listVariants, type Member } from "./network/members.js";
import type { Profile } from "./network/profile.js";
import type { ProgramGraph } from "./network/programs.js";
import { inferShapes, type Network } from "./network/shapes.js";
import { trainingPrograms } from "./network/solvers.js";
import { fuseGroups } from "./plan/fuse.js";
import { groupNodes } from "./plan/group.js";
import { collectStates, layOut, type State } from "./plan/layout.js";
import { checkLimits } from "./plan/limits.js";
import { materialize } from "./plan/materialize.js";
import { orderKernels } from "./plan/order.js";
import { usePanels } from "./plan/panels.js";
import { findParallelGroups, overlapByBytes, overlapByName, type Overlap } from "./plan/parallel-groups.js";
import { bytesPerElement, type Executable, type Plan } from "./plan/plan.js";
import { verifyPlan } from "./plan/verify.js";
import { useArgmaxPositions } from "./schedule/argmax.js";
import { useBf16 } from "./schedule/bf16.js";
import { useIndirectRows } from "./schedule/indirect-rows.js";
import { numberKernels } from "./schedule/number.js";
import { scheduleKernels } from "./schedule/schedule.js";
import { TARGETS, withPrecision, type Target } from "./schedule/target.js";

/** Spec to plan. With `each` it is the first variant's plan, and all variants are checked. */
export const compilePlan = (located: LocatedSpec, profile: Profile): Plan => compileVariants(located, profile)[0];

/** A plan for each variant. */
export function compileVariants(located: LocatedSpec, profile: Profile): Plan[] {
  // Shape inference. It throws the spec's errors, so later passes can take the spec to be valid.
  const networks = inferVariants(located, profile);
  const plans = listVariants(located).map(({ spec }, i) => {
    // Layers to tensor graphs, with autodiff: one graph for each program that the spec's solver calls.
    const graphs = trainingPrograms(spec, profile, networks[i]);
    return { spec, profile, ...compileGraphs(graphs, spec.train.precision) };
  });
  // Last, since the memory limit is a limit on the arena.
  if (hasLimits(located.spec)) failOnErrors(checkLimits(located, plans, inferFullVariants(located, profile)));
  return plans;
}

/** Graphs to kernels and their buffers. With `fuse` off, each operation is a kernel: the tests' reference. */
export function compileGraphs(
  graphs: readonly ProgramGraph[],
  precision: TrainingPrecision,
  { fuse = true } = {},
): Executable {
  const fused = graphs.map(({ name, graph }) => {
    // Dead-code removal. First, since a dead reader would force a value into memory.
    const pruned = prune(graph);
    // Which nodes share a kernel.
    const grouping = groupNodes(pruned, fuse);
    // Which nodes get a buffer. After grouping, since the values that cross from group to group are the candidates.
    const stored = materialize(pruned, grouping, fuse);
    // A kernel for each group, in the order of the graph, where an update may precede a reader of the old state.
    const unordered = fuseGroups(pruned, grouping, stored, name);
    // An order in which the kernels can run. Every later pass relies on this order, and keeps it.
    const { kernels, temporaries } = orderKernels(unordered, pruned, name);
    // Lifetimes are measured in parallel groups and not in kernels, so that reusing bytes never costs a barrier.
    const groups = findParallelGroups(kernels, overlapByName);
    return { kernels, temporaries, groups };
  });
  // One arena for all programs: they share the states, and never run at the same time.
  const { arena, buffers } = layOut(collectProgramStates(graphs), fused, bytesPerElement(precision));
  const programs = graphs.map(({ name, rows, kernel }, i) => ({
    name,
    rows,
    kernels: kernel ? [kernel] : fused[i].kernels,
  }));
  // Wide weights into panels. All programs must agree on that. It reorders a buffer's elements and moves no buffer.
  return verified(usePanels({ ...describeTypes(precision), arena, buffers, programs }, graphs));
}

/** In bf16 the plan is that of f32. Which matmuls round their operands depends on the target. */
const describeTypes = (precision: TrainingPrecision): Pick<Executable, "precision" | "operands"> =>
  precision === "bf16" ? { precision: "f32", operands: precision } : { precision };

export interface Code {
  readonly module: Module;
  readonly text: string;
  /** For C: the same code as at most `wanted` translation units. */
  readonly split?: (wanted: number) => string[];
}

/** Plan to code. */
export function generate(executable: Executable, target: Target): Code {
  const { lowered, overlap } = lower(executable, target);
  // Where the barriers go. The plan's groups will not do: the rewrites changed what kernels read, buffers now share
  // bytes, and only lowering knows a kernel's phases and how many threads each can use.
  const groups = lowered.programs.map(({ phases }) => findParallelGroups(phases, overlap));
  // A routine for each program, which deals its groups out to threads, and the entry point.
  return emit([addDispatch(lowered, groups)])[0];
}

/** Plans to code that runs on one thread, with its arena wherever each call says. Plans of one precision get one text. */
export function generateRelocatable(executables: readonly Executable[], target: Target): Code[] {
  const all = executables.map((executable) => lower(executable, target).lowered);
  const stride = Math.max(...all.map(({ programs }) => programs.length));
  const modules = all.map((lowered, i) => addSerialDispatch(lowered, i * stride));
  const codes = new Map<Module, Code>();
  for (const precision of new Set(modules.map((module) => module.precision))) {
    const alike = modules.filter((module) => module.precision === precision);
    emit(alike).forEach((code, i) => codes.set(alike[i], code));
  }
  return modules.map((module) => codes.get(module) ?? bug("a plan got no code"));
}

/** Plan to WebAssembly that runs in any engine with standard SIMD: one thread, and no shared memory. */
export function generatePortable(executable: Executable): Code {
  const serial = addSerialDispatch(lower(executable, TARGETS.wasm).lowered, 0);
  return emit([{ ...serial, relocatable: false, isSingleThreaded: true }])[0];
}

/** The arena is fixed by now: no pass may use a buffer outside the lifetime that the plan gave it. */
function lower(executable: Executable, target: Target): { lowered: LoweredKernels; overlap: Overlap } {
  const typed = withPrecision(target, executable);
  const rewritten = executable.programs
    // A convolution's gradients skip the zeros behind a max pool.
    .map((program) => useArgmaxPositions(program, typed))
    // Before a kernel is removed, so that generated code numbers the kernels as the plan does.
    .map(numberKernels)
    // Matmuls read the data's rows in place, and the kernel that gathers a batch is removed.
    .map((program) => useIndirectRows(program, typed));
  verified({ ...executable, programs: rewritten });
  // Tile sizes and packing. After the rewrites, which change the matmuls' operands.
  const scheduled = rewritten.map((program) => scheduleKernels(program, typed));
  // Matmuls read bf16 copies, which get buffers after the arena. After the schedule, which has better ways for some.
  const rounded = useBf16(executable, scheduled, typed);
  // Each kernel to routines of the loop IR, and to the phases in which threads call those routines.
  const lowered = lowerKernels(rounded.executable, rounded.programs, typed);
  return { lowered, overlap: overlapByBytes(rounded.executable) };
}

/** One text for all the modules. Each keeps its own programs and sizes. */
function emit(dispatched: readonly Module[]): Code[] {
  // Each distinct routine once. After dispatch, which makes the last of the calls that this pass redirects.
  const merged = mergeRoutines(dispatched);
  const modules = dispatched.map((module) => ({ ...module, ...merged }));
  // The emitters only translate.
  const emitted = modules[0].target.language === "c" ? emitC(modules[0]) : { text: emitWat(modules[0]) };
  return modules.map((module) => ({ module, ...emitted }));
}

function verified(executable: Executable): Executable {
  const fault = verifyPlan(executable);
  return fault === undefined ? executable : bug(`the plan does not verify: ${fault}`);
}

/** Infers the layers' shapes. Throws the spec's errors, those of earlier stages included. */
export function inferNetwork(located: LocatedSpec, profile: Profile): Network {
  const { network, diagnostics } = inferShapes(located, profile);
  failOnErrors(inSourceOrder([...located.diagnostics, ...diagnostics]));
  return network ?? bug("no network and no error");
}

/** The network of each variant. Throws the errors of all. */
export function inferVariants(located: LocatedSpec, profile: Profile): Network[] {
  const variants = listVariants(located);
  const networks = variants.map((variant) => inferNetwork(variant, profile));
  failOnErrors(checkVariants(variants, networks));
  return networks;
}

/** With weights for every input, as a model has them, and not only for the sparse inputs seen in training. */
export const inferFullVariants = (located: LocatedSpec, profile: Profile): Network[] =>
  inferVariants(located, { ...profile, active: undefined });

/** The network of a trained model, which blends its members if it has any. */
export const inferModel = (located: LocatedSpec, profile: Profile, members?: readonly Member[]): Network =>
  members ? blendNetworks(inferVariants(located, profile), members) : inferNetwork(located, profile);

export const collectProgramStates = (programs: readonly ProgramGraph[]): State[] =>
  collectStates(programs.map(({ graph }) => graph));
