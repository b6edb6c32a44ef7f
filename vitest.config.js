import process from "node:process";
import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    // `npm test` needs only Node. The other suites have a script each, which names their folder in MLSPEC_SUITE.
    include: [`test/${process.env.MLSPEC_SUITE ?? "**"}/*.test.ts`],
    exclude: process.env.MLSPEC_SUITE ? [] : ["test/cluster", "test/peers", "test/sanitized"],
    fileParallelism: !process.env.MLSPEC_SUITE,
    globalSetup: "test/support/setup.ts",
    // Generous, since some tests build C on a busy machine. No test asserts a time.
    testTimeout: 120_000,
    hookTimeout: 120_000,
    maxWorkers: "100%",
    isolate: false,
  },
});
