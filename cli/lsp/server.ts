// The language server, on standard input and output.
import { fileURLToPath } from "node:url";
import { TextDocument } from "vscode-languageserver-textdocument";
import * as lsp from "vscode-languageserver/node";
import { MlspecError, type Diagnostic } from "../../grammar/diagnostics/diagnostic.js";
import { formatSpec } from "../../grammar/format/format.js";
import { detectSyntax, type Syntax } from "../../grammar/parse.js";
import { parseText, type ParsedSpec } from "../../runtime/storage/spec.js";
import { expectationsAfter, wordsFor, type Choice } from "./cursor.js";
import { LayerHover } from "./layers.js";

const COMPLETION_KINDS = {
  key: lsp.CompletionItemKind.Property,
  call: lsp.CompletionItemKind.Function,
  word: lsp.CompletionItemKind.EnumMember,
};

const fileOf = ({ uri }: TextDocument): string => (uri.startsWith("file:") ? fileURLToPath(uri) : uri);
const syntaxIn = (document: TextDocument): Syntax =>
  document.languageId === "yaml" ? "yaml" : detectSyntax(document.uri);
const parseDocument = (document: TextDocument): Promise<ParsedSpec> =>
  parseText(document.getText(), { file: fileOf(document), syntax: syntaxIn(document) });
const markdown = (value: string): lsp.MarkupContent => ({ kind: "markdown", value });

function diagnosticsFromError(error: unknown): readonly Diagnostic[] {
  if (error instanceof MlspecError) return error.diagnostics;
  throw error;
}

function toLspDiagnostic({ severity, code, message, help, place }: Diagnostic): lsp.Diagnostic {
  const start = { line: (place?.line ?? 1) - 1, character: (place?.column ?? 1) - 1 };
  return {
    range: { start, end: { ...start, character: start.character + (place?.length ?? 1) } },
    severity: severity === "error" ? lsp.DiagnosticSeverity.Error : lsp.DiagnosticSeverity.Warning,
    code,
    source: "mlspec",
    message: help ? `${message}\n${help}` : message,
  };
}

/** The word at a position, and what could stand in its place. */
function inspectPosition(document: TextDocument, position: lsp.Position): { word: string; choices: Choice[] } {
  const text = document.getText();
  const offset = document.offsetAt(position);
  const syntax = syntaxIn(document);
  let start = offset;
  while (start > 0 && /\w/.test(text[start - 1])) start--;
  const isInCommentOrString = /#|["']/.test(
    text.slice(document.offsetAt({ ...position, character: 0 }), start).replace(/"[^"]*"|'[^']*'/g, ""),
  );
  const choices = isInCommentOrString
    ? []
    : expectationsAfter(text.slice(0, start), syntax).flatMap((expectation) => wordsFor(expectation, syntax));
  return { word: /^\w*/.exec(text.slice(start))?.[0] ?? "", choices };
}

export function startServer(): void {
  const connection = lsp.createConnection(process.stdin, process.stdout);
  const documents = new lsp.TextDocuments(TextDocument);
  const layers = new LayerHover();

  connection.onInitialize(() => ({
    serverInfo: { name: "mlspec" },
    capabilities: {
      textDocumentSync: lsp.TextDocumentSyncKind.Incremental,
      completionProvider: { triggerCharacters: ["(", "=", ":", ","] },
      hoverProvider: true,
      documentFormattingProvider: true,
    },
  }));
  documents.onDidChangeContent(async ({ document }) => {
    const { uri, version } = document;
    const diagnostics = await parseDocument(document).then((spec) => spec.diagnostics, diagnosticsFromError);
    if (documents.get(uri)?.version === version)
      await connection.sendDiagnostics({ uri, version, diagnostics: diagnostics.map(toLspDiagnostic) });
  });
  documents.onDidClose(({ document: { uri } }) => connection.sendDiagnostics({ uri, diagnostics: [] }));

  connection.onCompletion(({ textDocument, position }) => {
    const document = documents.get(textDocument.uri);
    const choices = document ? inspectPosition(document, position).choices : [];
    return choices.map(({ label, kind, doc, insert }) => ({
      label,
      kind: COMPLETION_KINDS[kind],
      insertText: insert,
      documentation: doc && markdown(doc),
    }));
  });
  connection.onHover(async ({ textDocument, position }) => {
    const document = documents.get(textDocument.uri);
    if (!document) return null;
    const { word, choices } = inspectPosition(document, position);
    const layer = await layers.at(await parseDocument(document), position.line + 1, position.character + 1);
    const parts = [layer, choices.find(({ label }) => label === word)?.doc].filter(Boolean);
    return parts.length > 0 ? { contents: markdown(parts.join("\n\n")) } : null;
  });
  connection.onDocumentFormatting(({ textDocument }) => {
    const document = documents.get(textDocument.uri);
    if (!document) return null;
    const text = document.getText();
    try {
      const newText = formatSpec(text, { syntax: syntaxIn(document) });
      return newText === text
        ? []
        : [{ range: { start: document.positionAt(0), end: document.positionAt(text.length) }, newText }];
    } catch (error) {
      // The editor shows the spec's errors already. Any other exception is thrown again.
      diagnosticsFromError(error);
      return null;
    }
  });

  documents.listen(connection);
  connection.listen();
}
