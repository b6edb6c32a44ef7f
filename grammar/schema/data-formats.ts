// The names of the formats that data can have.
import type { Spec } from "./vocabulary.js";

/** The values of `data.format`. data/formats/detect.ts has a reader for each. */
export type FileFormat = NonNullable<Spec["data"]["format"]>;

/** A file's format, or a form of data in memory: `records` are objects, and `arrays` are lists of numbers. */
export type DataFormat = FileFormat | "records" | "arrays";
