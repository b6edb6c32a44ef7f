// Packages that are found on disk at run time, because they hold files that cannot be bundled.
import { createRequire } from "node:module";

export type Koffi = typeof import("koffi");

/** The file that holds this code. In a CommonJS bundle, `import.meta` is empty. */
export const moduleLocation = (): string => import.meta.url ?? __filename;

/** A `require` that a user's bundler does not follow. */
export const runtimeRequire = (): NodeJS.Require => createRequire(moduleLocation());

/** Undefined if koffi, which is optional, is absent or has no build for this platform. */
export function loadKoffi(): Koffi | undefined {
  try {
    return runtimeRequire()("koffi") as Koffi;
  } catch {
    return undefined;
  }
}
