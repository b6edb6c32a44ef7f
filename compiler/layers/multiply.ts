import { elementwiseMerge } from "./merges.js";

export const multiply = elementwiseMerge("mul", {
  describe: (a, b) => `multiply ${a} by ${b}`,
  help: "end each branch with the same shape",
});
