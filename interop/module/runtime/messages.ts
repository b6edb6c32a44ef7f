// Errors and warnings as an exported module gives them. It has no file to point into, so a place is a row's number.
import { MlspecError, printable, type Diagnostic } from "../../../grammar/diagnostics/diagnostic.js";

/** As in the replies of `serve`, where `line` is the row's number, from 1. */
export interface Message {
  readonly code: string;
  readonly message: string;
  readonly help?: string;
  readonly line?: number;
}

export const toMessage = ({ code, message, help, place }: Diagnostic): Message => ({
  code,
  message,
  help,
  line: place?.line,
});

const spell = ({ line, message }: Message): string => printable(line ? `row ${line}: ${message}` : message);

export function toThrown(error: unknown): unknown {
  if (!(error instanceof MlspecError)) return error;
  const { message, ...rest } = toMessage(error.diagnostics[0]);
  return Object.assign(new Error(spell({ ...rest, message })), { name: error.name, ...rest });
}

/** A service that meets ever new categories must not fill its log. */
const MAX_LOGGED = 100;
const logged = new Set<string>();

/** For a caller who has not asked for the warnings, and might never look at them. Each is logged once. */
export function logWarning(warning: Message): void {
  if (logged.size < MAX_LOGGED && logged.size < logged.add(warning.message).size)
    // eslint-disable-next-line no-console -- This runs in the user's program, and never in the library.
    console.warn(`model warning: ${spell(warning)}`);
}
