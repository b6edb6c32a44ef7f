// Replies as plain data, which a worker thread can hand to the event loop, and the two shapes of an error.
import { diagnose, MlspecError, type Diagnostic } from "../../grammar/diagnostics/diagnostic.js";

/** mlspec's own routes, or those of the Open Inference Protocol. */
export type Api = "own" | "protocol";

export interface Reply {
  readonly status: number;
  readonly body: string | Uint8Array;
  /** The content's type is JSON unless these say otherwise. */
  readonly headers?: Readonly<Record<string, string>>;
  /** How many rows were scored for it. */
  readonly rows?: number;
}

export class HttpError extends Error {
  constructor(
    readonly status: number,
    message: string,
    readonly headers?: Readonly<Record<string, string>>,
  ) {
    super(message);
  }
}

export function refuse(message: string): never {
  throw new HttpError(400, message);
}

export const jsonText = (value: object): string => `${JSON.stringify(value)}\n`;

export const diagnosticToJson = ({ code, message, help, place }: Diagnostic): object => ({
  code,
  message,
  help,
  line: place?.line,
  column: place?.column,
});

/** For the protocol, which has only a string for a diagnostic, and whose tensors have rows but no lines. */
export const diagnosticToText = ({ message, help, place }: Diagnostic): string =>
  `${place?.line ? `row ${place.line}: ` : ""}${message}${help ? `; ${help}` : ""}`;

/** The statuses that blame the body. The other errors have no diagnostics. */
const PROBLEMS: Readonly<Record<number, "badData" | "tooLarge" | undefined>> = {
  400: "badData",
  413: "tooLarge",
  415: "badData",
};

export function refusalReply(api: Api, { status, message, headers }: HttpError): Reply {
  const problem = PROBLEMS[status];
  const diagnostics = problem ? [diagnosticToJson(diagnose(problem, message))] : [];
  return { status, headers, body: jsonText(api === "own" ? { error: message, diagnostics } : { error: message }) };
}

/** The reply to a client's mistake. Any other error is thrown again. */
export function errorReply(api: Api, error: unknown): Reply {
  if (error instanceof HttpError) return refusalReply(api, error);
  if (!(error instanceof MlspecError)) throw error;
  const [first] = error.diagnostics;
  if (api === "protocol") return { status: 400, body: jsonText({ error: diagnosticToText(first) }) };
  const message = first.place?.line ? `line ${first.place.line}: ${first.message}` : first.message;
  return { status: 400, body: jsonText({ error: message, diagnostics: error.diagnostics.map(diagnosticToJson) }) };
}
