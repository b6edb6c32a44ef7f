// Collects the diagnostics of expansion, which can meet one fault many times.
import { diagnose, MAX_DIAGNOSTICS, severityOf, type Diagnostic, type Problem } from "../diagnostics/diagnostic.js";
import { placeOf, type Span, type Tree } from "../syntax/tree.js";

export class Reporter {
  readonly diagnostics: Diagnostic[] = [];
  private readonly counts = { error: 0, warning: 0 };

  /**
   * Returns the node that takes the faulty one's place. `help` may be a function, since a search for a suggestion is
   * slow and most of a flood of faults is never shown.
   */
  report(problem: Problem, message: string, span: Span, help?: string | (() => string | undefined)): Tree {
    if (this.counts[severityOf(problem)]++ <= MAX_DIAGNOSTICS)
      this.diagnostics.push(diagnose(problem, message, placeOf(span), typeof help === "function" ? help() : help));
    return { kind: "broken", span };
  }
}
