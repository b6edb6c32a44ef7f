// All that an exported module can be made of. None of it may reach Node or a package, which bundle.ts checks.
export { decodeArray } from "./model.js";
export * from "./parts.js";
export { createPredict } from "./predict.js";
