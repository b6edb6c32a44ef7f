// One spec that uses every form of the language, in the canonical layout of each syntax.

export const LANGUAGE = `model everything

# An activation.
function swish(x, beta: 1) = x * sigmoid(beta * x)
function gap(p, y, q: 0.9) = if(y > p, q, q - 1) * (y - p) + 1e-3 * swish(-p^2, beta: 2) # a loss

block stage(width, act: swish(2), hidden: width * 2) {
  residual {
    # First normalise.
    layernorm
    dense(hidden, activation: act) # wide

    dropout(0.1)
    dense(width)
    # The sum comes here.
  }
}

block tower(columns, depth) {
  select(columns)
  repeat(depth - 1) { dense(2^depth, activation: swish(beta: depth / 2)) }
}

network {
  concat { tower([age, city], 2); select([width]) }
  dense(8)
  repeat(2) { stage(8) }
  activation(swish(1.5))
  dense(1)
}

train { loss = gap(0.5) }
`;

export const LANGUAGE_YAML = `model: everything

functions:
  # An activation.
  swish:
    arguments: [x, beta: 1]
    value: x * sigmoid(beta * x)
  gap:
    arguments: [p, y, q: 0.9]
    value: 'if(y > p, q, q - 1) * (y - p) + 1e-3 * swish(-p^2, beta: 2)' # a loss

blocks:
  stage:
    arguments: [width, act: { swish: 2 }, hidden: width * 2]
    layers:
      - residual:
          # First normalise.
          - layernorm
          - dense: { units: hidden, activation: act } # wide

          - dropout: 0.1
          - dense: width
          # The sum comes here.

  tower:
    arguments: [columns, depth]
    layers:
      - select: columns
      - repeat:
          times: depth - 1
          layers:
            - dense: { units: 2^depth, activation: { swish: { beta: depth / 2 } } }

network:
  - concat:
      - tower: { columns: [age, city], depth: 2 }
      - select: [width]
  - dense: 8
  - repeat:
      times: 2
      layers:
        - stage: 8
  - activation: { name: { swish: 1.5 } }
  - dense: 1

train:
  loss: { gap: 0.5 }
`;
