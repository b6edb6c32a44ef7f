// Diagnostics in the forms that CI systems read.
import { isAbsolute, sep } from "node:path";
import { pathToFileURL } from "node:url";
import type { Log, ReportingDescriptor, Result } from "sarif";
import { CODES, severityOf, type Diagnostic, type Problem } from "../../grammar/diagnostics/diagnostic.js";
import manifest from "../../package.json" with { type: "json" };
import { RULES } from "./rules.js";

const messageWithHelp = ({ message, help }: Diagnostic): string => (help ? `${message}\nhelp: ${help}` : message);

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
  return `::${severity} ${properties.join(",")}::${escape(messageWithHelp(diagnostic), /[%\r\n]/g)}\n`;
}

const uriOf = (file: string): string =>
  isAbsolute(file) ? pathToFileURL(file).href : file.split(sep).map(encodeURIComponent).join("/");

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
    const { severity, code, place } = diagnostic;
    const { line, column, length = 1 } = place ?? {};
    const region = line
      ? { startLine: line, ...(column && { startColumn: column, endColumn: column + length }) }
      : undefined;
    return {
      ruleId: code,
      ruleIndex: rules.findIndex(({ id }) => id === code),
      level: severity,
      message: { text: messageWithHelp(diagnostic) },
      locations: place ? [{ physicalLocation: { artifactLocation: { uri: uriOf(place.file) }, region } }] : [],
    };
  });
  const driver = { name: "mlspec", version: manifest.version, rules };
  return {
    $schema: "https://json.schemastore.org/sarif-2.1.0.json",
    version: "2.1.0",
    runs: [{ tool: { driver }, columnKind: "utf16CodeUnits", results }],
  };
}
