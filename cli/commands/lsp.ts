import { startServer } from "../lsp/server.js";

export function run(): Promise<void> {
  startServer();
  return Promise.resolve();
}
