// Errors and warnings as data: their codes, and how they are thrown, ordered and printed.

/** Every diagnostic code. A code keeps its meaning for good; docs/commands.md lists them. */
export const CODES = {
  syntax: "E101",
  duplicateKey: "E102",
  unformatted: "E103",
  unknownKey: "E201",
  unknownName: "E202",
  badValue: "E203",
  missingKey: "E204",
  shape: "E301",
  conflict: "E302",
  noEffect: "E303",
  tooLarge: "E304",
  overBudget: "E305",
  file: "E401",
  badData: "E402",
  column: "E403",
  label: "E404",
  mismatch: "E405",
  badPlan: "E501",
  badModel: "E502",
  stalePlan: "E503",
  backend: "E601",
  diverged: "E602",
  badOption: "E603",
  engine: "E604",
  unmet: "E605",
  suspicious: "W301",
  unchecked: "W302",
  ignoredData: "W401",
  guessed: "W402",
  lacksPrecision: "W601",
} as const;

export type Problem = keyof typeof CODES;

/** Where a diagnostic points. Lines and columns count from 1. */
export interface Place {
  readonly file: string;
  readonly line?: number;
  readonly column?: number;
  /** How many characters the caret underlines. */
  readonly length?: number;
  /** The text of the line. */
  readonly source?: string;
  /** For a place inside a block: the calls that led there, the innermost first. `diagnose` moves them to `notes`. */
  readonly via?: readonly Note[];
}

/** A second place that a diagnostic is about. */
export interface Note {
  readonly message: string;
  readonly place: Place;
}

export interface Diagnostic {
  readonly severity: "error" | "warning";
  readonly code: string;
  readonly message: string;
  readonly place?: Place;
  /** What to do about it. */
  readonly help?: string;
  readonly notes?: readonly Note[];
}

export const severityOf = (problem: Problem): Diagnostic["severity"] =>
  CODES[problem].startsWith("W") ? "warning" : "error";

const withoutVia = ({ via, ...place }: Place): Place => place;

/** Tells places apart. */
export const positionOf = (place?: Place): string => `${place?.file}:${place?.line}:${place?.column}`;

/** The notes, then the calls that led to the diagnostic's place and to the notes' places, each call once. */
function gatherNotes(place: Place | undefined, notes: readonly Note[]): Note[] {
  const calls = [place, ...notes.map((note) => note.place)].flatMap((each) => each?.via ?? []);
  const distinct = new Map(calls.map((call) => [`${positionOf(call.place)} ${call.message}`, call]));
  return [...notes.map((note) => ({ ...note, place: withoutVia(note.place) })), ...distinct.values()];
}

export function diagnose(
  problem: Problem,
  message: string,
  place?: Place,
  help?: string,
  otherPlaces: readonly Note[] = [],
): Diagnostic {
  const code = CODES[problem];
  const severity = severityOf(problem);
  const notes = place?.via || otherPlaces.length > 0 ? gatherNotes(place, otherPlaces) : [];
  return {
    severity,
    code,
    message,
    ...(place && { place: place.via ? withoutVia(place) : place }),
    ...(help && { help }),
    ...(notes.length > 0 && { notes }),
  };
}

/**
 * Keeps the first of the diagnostics that a `repeat` makes of one fault. They have the same code and places, and their
 * messages differ only in the numbers of layers and in shapes.
 */
export function withoutRepeats(diagnostics: readonly Diagnostic[]): Diagnostic[] {
  const seen = new Set<string>();
  return diagnostics.filter(({ code, message, place, notes = [] }) => {
    if (place?.column === undefined) return true;
    const wording = message.replace(/_\d+|\[[\d?, ]*\]/g, "");
    const key = [code, wording, positionOf(place), ...notes.map((note) => positionOf(note.place))].join("\n");
    return !seen.has(key) && seen.add(key);
  });
}

export const isError = (diagnostic: Diagnostic): boolean => diagnostic.severity === "error";

/** A fault in a spec, a data file, a plan or a model. Anything else that is thrown is a bug in mlspec. */
export class MlspecError extends Error {
  override readonly name = "MlspecError";

  constructor(readonly diagnostics: readonly Diagnostic[]) {
    super(diagnostics.map((diagnostic) => formatDiagnostic(diagnostic)).join("\n\n"));
  }
}

export function fail(problem: Problem, message: string, place?: Place, help?: string): never {
  throw new MlspecError([diagnose(problem, message, place, help)]);
}

/** Throws if there is an error among the diagnostics; otherwise returns them, all warnings. */
export function failOnErrors(diagnostics: readonly Diagnostic[]): readonly Diagnostic[] {
  const distinct = withoutRepeats(diagnostics);
  if (distinct.some(isError)) throw new MlspecError(distinct);
  return distinct;
}

export function bug(what: string): never {
  throw new Error(`internal error: ${what}`);
}

/** Orders diagnostics as a reader meets them; files keep their order of first mention. */
export function inSourceOrder(diagnostics: readonly Diagnostic[]): Diagnostic[] {
  const files = [...new Set(diagnostics.map(({ place }) => place?.file))];
  return diagnostics.toSorted(
    ({ place: a }, { place: b }) =>
      files.indexOf(a?.file) - files.indexOf(b?.file) ||
      (a?.line ?? 0) - (b?.line ?? 0) ||
      (a?.column ?? 0) - (b?.column ?? 0),
  );
}

export const MAX_DIAGNOSTICS = 100;

/**
 * Keeps the first `MAX_DIAGNOSTICS`, since nobody reads further. Errors are kept before warnings, so that warnings hide
 * no error.
 */
export function limitDiagnostics(all: readonly Diagnostic[]): Diagnostic[] {
  const diagnostics = withoutRepeats(all);
  if (diagnostics.length <= MAX_DIAGNOSTICS) return inSourceOrder(diagnostics);
  const errorsFirst = inSourceOrder(diagnostics).sort((a, b) => Number(isError(b)) - Number(isError(a)));
  const { severity, code, place } = errorsFirst[MAX_DIAGNOSTICS];
  return [
    ...inSourceOrder(errorsFirst.slice(0, MAX_DIAGNOSTICS)),
    { severity, code, message: "there are more faults than these", place: place && { file: place.file } },
  ];
}

const EXCERPT_WIDTH = 120;

/** Replaces control characters, so that text from a file cannot send escape sequences to the terminal. */
export const printable = (text: string): string => text.replace(/\t/g, " ").replace(/\p{Cc}/gu, "\ufffd");

/** Such as `a.mlspec:3:15`. */
export const showPlace = ({ file, line, column }: Place): string =>
  [file, line, column].filter((part) => part).join(":");

export function formatDiagnostic(diagnostic: Diagnostic, { color = false } = {}): string {
  const paint = (style: string, text: string): string => (color ? `\x1b[${style}m${text}\x1b[0m` : text);
  function linesFor(label: string, accent: string, message: string, place?: Place): string[] {
    const where = place ? `${showPlace(place)}: ` : "";
    const heading = `${paint("1", printable(where))}${paint(accent, label)}: ${printable(message)}`;
    if (!place?.source || !place.line || !place.column) return [heading];
    const { source, line, column, length = 1 } = place;
    const from = column > EXCERPT_WIDTH - 20 ? column - 40 : 0;
    const lead = from > 0 ? "..." : "";
    const excerpt = source.slice(from, from + EXCERPT_WIDTH) + (source.length > from + EXCERPT_WIDTH ? "..." : "");
    const indent = column - 1 - from;
    const carets = "^".repeat(Math.max(1, Math.min(length, excerpt.length - indent)));
    const gutter = ` ${" ".repeat(String(line).length)} | `;
    return [
      heading,
      paint("2", ` ${line} | `) + lead + printable(excerpt),
      paint("2", gutter) + " ".repeat(lead.length + indent) + paint(accent, carets),
    ];
  }
  const { severity, code, message, place, help, notes = [] } = diagnostic;
  return [
    ...linesFor(`${severity}[${code}]`, severity === "error" ? "1;31" : "1;33", message, place),
    ...notes.flatMap((note) => linesFor("note", "1;34", note.message, note.place)),
    ...(help ? [`  ${paint("1;36", "help")}: ${printable(help)}`] : []),
  ].join("\n");
}
