package mlspec;

import org.apache.spark.ml.classification.MultilayerPerceptronClassificationModel;
import org.apache.spark.ml.linalg.DenseVector;
import org.apache.spark.ml.linalg.SparseVector;
import org.apache.spark.ml.linalg.Vector;

/**
 * Spark's model with a forward pass of its own, for networks too small to repay taking rows out of the JVM. Spark's has
 * BLAS multiply matrices for each row. This one skips the inputs that are zero, and keeps sparse rows sparse.
 */
public class Perceptron extends MultilayerPerceptronClassificationModel {

  /** For each layer, a row of weights for each input, and then the biases. Loops over whole arrays are vectorized. */
  transient volatile double[][][] matrices;

  public Perceptron(String uid, Vector weights) {
    super(uid, weights);
  }

  double[][][] unpack() {
    int[] widths = getLayers();
    double[] flat = weights().toArray();
    double[][][] found = new double[widths.length - 1][][];
    int at = 0;
    for (int layer = 0; layer < found.length; layer++) {
      found[layer] = new double[widths[layer] + 1][];
      for (int row = 0; row <= widths[layer]; row++, at += widths[layer + 1]) found[layer][row] =
        java.util.Arrays.copyOfRange(flat, at, at + widths[layer + 1]);
    }
    return found;
  }

  static void addRow(double[] sums, double x, double[] row) {
    for (int j = 0; j < sums.length; j++) sums[j] += x * row[j];
  }

  static void addFourRows(double[] sums, double[] x, double[][] rows) {
    double a = x[0],
      b = x[1],
      c = x[2],
      d = x[3];
    double[] p = rows[0],
      q = rows[1],
      r = rows[2],
      s = rows[3];
    for (int j = 0; j < sums.length; j++) sums[j] = sums[j] + a * p[j] + b * q[j] + c * r[j] + d * s[j];
  }

  /** `indices` is null for a dense row. */
  static double[] multiply(double[][] matrix, double[] values, int[] indices) {
    double[] sums = java.util.Arrays.copyOf(matrix[matrix.length - 1], matrix[0].length);
    double[] x = new double[4];
    double[][] rows = new double[4][];
    int held = 0;
    for (int i = 0; i < values.length; i++) {
      if (values[i] == 0.0) continue;
      x[held] = values[i];
      rows[held++] = matrix[indices == null ? i : indices[i]];
      if (held < 4) continue;
      addFourRows(sums, x, rows);
      held = 0;
    }
    for (int i = 0; i < held; i++) addRow(sums, x[i], rows[i]);
    return sums;
  }

  static double[] sigmoid(double[] values) {
    for (int j = 0; j < values.length; j++) values[j] = 1.0 / (1.0 + Math.exp(-values[j]));
    return values;
  }

  public Vector predictRaw(Vector features) {
    if (matrices == null) matrices = unpack();
    double[][][] layers = matrices;
    int inputs = layers[0].length - 1;
    if (features.size() != inputs) throw new IllegalArgumentException(
      "`" + getFeaturesCol() + "` has " + features.size() + " values in a row, where " + inputs + " are expected"
    );
    SparseVector sparse = features instanceof SparseVector ? (SparseVector) features : null;
    double[] values =
      sparse == null
        ? multiply(layers[0], features.toArray(), null)
        : multiply(layers[0], sparse.values(), sparse.indices());
    for (int layer = 1; layer < layers.length; layer++) values = multiply(layers[layer], sigmoid(values), null);
    return new DenseVector(values);
  }
}
