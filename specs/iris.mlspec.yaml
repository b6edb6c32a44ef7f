# iris.mlspec in YAML. Both give the same plan.
model: iris
data:
  train: data/iris.csv
  label: species
  holdout: 0.2
network:
  - dense: { units: 16, activation: tanh }
  - dense: { units: outputs, activation: softmax }
train:
  optimizer: { adam: { rate: 0.01 } }
  epochs: 100
  batch: 16
