// The first branch is the container's input itself.
import { elementwiseMerge } from "./merges.js";

export const residual = elementwiseMerge("add", {
  describe: (a, b) => `add its input, ${a}, to the ${b} that its layers give`,
  help: "end its layers with the input's shape, or use `add` with a branch that projects the input",
});
