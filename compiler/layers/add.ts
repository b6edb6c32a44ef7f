import { elementwiseMerge } from "./merges.js";

export const add = elementwiseMerge("add", {
  describe: (a, b) => `add ${a} and ${b}`,
  help: "end each branch with the same shape, or use `concat`",
});
