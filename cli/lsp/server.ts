// The language server, on standard input and output.
import { fileURLToPath } from "node:url";
import { TextDocument } from "vscode-languageserver-textdocument";
import * as lsp from "vscode-languageserver/node";
import { findSymbolAt } from "../../grammar/check/symbols.js";
import { MlspecError, type Diagnostic, type Place } from "../../grammar/diagnostics/diagnostic.js";
import { formatSpec } from "../../grammar/format/format.js";
import { detectSyntax, type Syntax } from "../../grammar/parse.js";
import { parseText, type ParsedSpec } from "../../runtime/storage/spec.js";
import { choicesAt, type Choice } from "./choices.js";
import { findCursor, finishText } from "./cursor.js";
import { LayerHover } from "./layers.js";
import { describeSymbol } from "./symbols.js";
import type { Position } from "./uses.js";

const COMPLETION_KINDS: Readonly<Record<Choice["kind"], lsp.CompletionItemKind>> = {
  key: lsp.CompletionItemKind.Property,
  call: lsp.CompletionItemKind.Function,
  word: lsp.CompletionItemKind.EnumMember,
  keyword: lsp.CompletionItemKind.Keyword,
  argument: lsp.CompletionItemKind.Variable,
};

const fileOf = ({ uri }: TextDocument): string => (uri.startsWith("file:") ? fileURLToPath(uri) : uri);
const syntaxIn = (document: TextDocument): Syntax =>
  document.languageId === "yaml" ? "yaml" : detectSyntax(document.uri);
const parseDocument = (document: TextDocument, text: string = document.getText()): Promise<ParsedSpec> =>
  parseText(text, { file: fileOf(document), syntax: syntaxIn(document) });
const markdown = (value: string): lsp.MarkupContent => ({ kind: "markdown", value });

function diagnosticsFromError(error: unknown): readonly Diagnostic[] {
  if (error instanceof MlspecError) return error.diagnostics;
  throw error;
}

function toRange(place?: Place): lsp.Range {
  const start = { line: (place?.line ?? 1) - 1, character: (place?.column ?? 1) - 1 };
  return { start, end: { ...start, character: start.character + (place?.length ?? 1) } };
}

const fromLspPosition = ({ line, character }: lsp.Position): Position => ({ line: line + 1, column: character + 1 });

/** The server reads no file for its diagnostics, so every note is in the document itself. */
function toLspDiagnostic({ severity, code, message, help, place, notes }: Diagnostic, uri: string): lsp.Diagnostic {
  return {
    range: toRange(place),
    severity: severity === "error" ? lsp.DiagnosticSeverity.Error : lsp.DiagnosticSeverity.Warning,
    code,
    source: "mlspec",
    message: help ? `${message}\n${help}` : message,
    relatedInformation: notes?.map((note) => ({
      location: { uri, range: toRange(note.place) },
      message: note.message,
    })),
  };
}

/** Undefined for a text that is too long to be a spec. */
const tryParse = (document: TextDocument, text?: string): Promise<ParsedSpec | undefined> =>
  parseDocument(document, text).catch((error: unknown) => void diagnosticsFromError(error));

const WORD_CHARACTER = /[\p{L}\d_]/u;

/** The text before the word at a position, that word, and the text after it. */
function splitAtWord(document: TextDocument, position: lsp.Position): { before: string; word: string; after: string } {
  const text = document.getText();
  let start = document.offsetAt(position);
  let end = start;
  while (start > 0 && WORD_CHARACTER.test(text[start - 1])) start--;
  while (end < text.length && WORD_CHARACTER.test(text[end])) end++;
  return { before: text.slice(0, start), word: text.slice(start, end), after: text.slice(end) };
}

async function complete(document: TextDocument, position: lsp.Position): Promise<Choice[]> {
  const syntax = syntaxIn(document);
  const { before, after } = splitAtWord(document, position);
  const cursor = findCursor(before, syntax);
  if (!cursor) return [];
  const parsed = await tryParse(document, finishText(before, after, cursor));
  return choicesAt(cursor, { syntax, symbols: parsed?.symbols() ?? [], functions: parsed?.spec.functions });
}

/** What the word at a position means, and its definition if the spec has one. */
function identify(document: TextDocument, parsed: ParsedSpec, position: lsp.Position): Pick<Choice, "doc" | "symbol"> {
  const { line, column } = fromLspPosition(position);
  const { functions } = parsed.spec;
  const symbols = parsed.symbols();
  const symbol = findSymbolAt({ ...parsed, symbols: () => symbols }, line, column);
  if (symbol) return { symbol, doc: describeSymbol(symbol, symbols, functions) };
  // A built-in, or a name in a statement that has an error.
  const syntax = syntaxIn(document);
  const { before, word, after } = splitAtWord(document, position);
  const cursor = findCursor(before, syntax);
  const named = cursor ? choicesAt(cursor, { syntax, symbols, functions }).filter(({ label }) => label === word) : [];
  const isKey = /^\s*:/.test(after);
  return named.find(({ kind }) => (kind === "key") === isKey) ?? named.at(0) ?? {};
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
      definitionProvider: true,
      documentFormattingProvider: true,
    },
  }));
  documents.onDidChangeContent(async ({ document }) => {
    const { uri, version } = document;
    const diagnostics = await parseDocument(document).then((spec) => spec.diagnostics, diagnosticsFromError);
    if (documents.get(uri)?.version === version)
      await connection.sendDiagnostics({
        uri,
        version,
        diagnostics: diagnostics.map((each) => toLspDiagnostic(each, uri)),
      });
  });
  documents.onDidClose(({ document: { uri } }) => connection.sendDiagnostics({ uri, diagnostics: [] }));

  connection.onCompletion(async ({ textDocument, position }) => {
    const document = documents.get(textDocument.uri);
    const choices = document ? await complete(document, position) : [];
    return choices.map(({ label, kind, doc, insert }) => ({
      label,
      kind: COMPLETION_KINDS[kind],
      insertText: insert,
      documentation: doc && markdown(doc),
    }));
  });
  connection.onHover(async ({ textDocument, position }) => {
    const document = documents.get(textDocument.uri);
    const text = document?.getText() ?? "";
    const parsed = document && (await tryParse(document, text));
    if (!parsed) return null;
    const { doc } = identify(document, parsed, position);
    const source = { file: fileOf(document), text };
    const parts = [await layers.at(parsed, source, syntaxIn(document), fromLspPosition(position)), doc].filter(Boolean);
    return parts.length > 0 ? { contents: markdown(parts.join("\n\n")) } : null;
  });
  connection.onDefinition(async ({ textDocument: { uri }, position }) => {
    const document = documents.get(uri);
    const parsed = document && (await tryParse(document));
    const symbol = parsed && identify(document, parsed, position).symbol;
    return symbol ? { uri, range: toRange(symbol.place) } : null;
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
