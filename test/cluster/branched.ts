import { resolve } from "node:path";
import { file } from "../support/files.js";

/** A spec with branches, running statistics, dropout, and an activation and a loss of its own. */
export const branchedSpec = () =>
  file(
    "a.mlspec",
    `function swish(x, beta: 1) = x * sigmoid(beta * x)
function soft(p, y) = sqrt(1 + (p - y)^2) - 1
data { train = "${resolve("specs/data/diabetes.csv")}"; label = progression; holdout = 0.2 }
network {
  concat { select([bmi, age]); dense(6) }
  residual { batchnorm; dense(8, activation: swish(beta: 1.5)); dropout(0.1); layernorm }
  dense(1)
}
train { loss = soft; optimizer = adam(0.01); epochs = 3; validation = 0.1; patience = 2 }
distribute { partitions = 3 }`,
  );
