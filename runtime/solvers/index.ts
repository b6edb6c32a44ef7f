// The solver of each optimizer. A new solver is listed here.
import type { Optimizer } from "../../grammar/schema/vocabulary.js";
import { cocoa } from "./cocoa.js";
import { gradientDescent } from "./gradient-descent.js";
import { lbfgs } from "./lbfgs.js";
import { minibatch } from "./minibatch.js";
import type { SolverFactory } from "./solver.js";

/** The optimizers that are not listed are update rules, which the minibatch solver applies. */
const SOLVERS: Partial<Record<Optimizer["kind"], SolverFactory>> = { gd: gradientDescent, lbfgs, cocoa };

export const chooseSolver = ({ kind }: Optimizer): SolverFactory => SOLVERS[kind] ?? minibatch;
