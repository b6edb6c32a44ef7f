// Diagnostics in the forms that CI systems read.
import { isAbsolute, sep } from "node:path";
import { pathToFileURL } from "node:url";
import type { Log, PhysicalLocation, ReportingDescriptor, Result } from "sarif";
import {
  CODES,
  severityOf,
  showPlace,
  type Diagnostic,
  type Place,
  type Problem,
} from "../../grammar/diagnostics/diagnostic.js";
import manifest from "../../package.json" with { type: "json" };
import { RULES } from "./rules.js";

/** An annotation has one place, and not every reader of SARIF shows related ones, so the text names the others. */
function fullMessage({ message, help, notes = [] }: Diagnostic): string {
  const others = notes.map((note) => `${showPlace(note.place)}: note: ${note.message}`);
  return [message, ...others, ...(help ? [`help: ${help}`] : [])].join("\n");
}

/** A workflow command of GitHub Actions. Escaping keeps a spec's text from becoming another command. */
export function githubLine(diagnostic: Diagnostic): string {
  const { severity, code, place } = diagnostic;
  const escape = (text: string, special: RegExp): string =>
    text.replace(special, (character) => encodeURIComponent(character));
  const properties = Object.entries({
    file: place?.file.replaceAll(sep, "/"),
    line: place?.line,
    col: place?.column,
    endColumn: place?.column && place.column + (place.length ?? 1),
    title: `mlspec ${code}`,
  }).flatMap(([name, value]) => (value === undefined ? [] : `${name}=${escape(String(value), /[%\r\n:,]/g)}`));
  return `::${severity} ${properties.join(",")}::${escape(fullMessage(diagnostic), /[%\r\n]/g)}\n`;
}

const uriOf = (file: string): string =>
  isAbsolute(file) ? pathToFileURL(file).href : file.split(sep).map(encodeURIComponent).join("/");

function locationOf({ file, line, column, length = 1 }: Place): PhysicalLocation {
  const columns = column ? { startColumn: column, endColumn: column + length } : {};
  return { artifactLocation: { uri: uriOf(file) }, region: line ? { startLine: line, ...columns } : undefined };
}

/** GitHub's code scanning requires both descriptions and the help. */
function describeRule(problem: Problem): ReportingDescriptor {
  const { summary, description, help } = RULES[problem];
  return {
    id: CODES[problem],
    name: problem,
    shortDescription: { text: summary },
    fullDescription: { text: description },
    help: { text: help, markdown: help },
    defaultConfiguration: { level: severityOf(problem) },
  };
}

export function sarifLog(diagnostics: readonly Diagnostic[]): Log {
  const rules = (Object.keys(CODES) as Problem[]).map(describeRule);
  const results = diagnostics.map((diagnostic): Result => {
    const { severity, code, place, notes } = diagnostic;
    const related = notes?.map((note, id) => ({
      id,
      message: { text: note.message },
      physicalLocation: locationOf(note.place),
    }));
    return {
      ruleId: code,
      ruleIndex: rules.findIndex(({ id }) => id === code),
      level: severity,
      message: { text: fullMessage(diagnostic) },
      locations: place ? [{ physicalLocation: locationOf(place) }] : [],
      ...(related && { relatedLocations: related }),
    };
  });
  const driver = { name: "mlspec", version: manifest.version, rules };
  return {
    $schema: "https://json.schemastore.org/sarif-2.1.0.json",
    version: "2.1.0",
    runs: [{ tool: { driver }, columnKind: "utf16CodeUnits", results }],
  };
}
