package mlspec;

import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.*;
import java.util.zip.CRC32;
import org.apache.spark.api.java.JavaRDD;
import org.apache.spark.api.java.function.*;
import org.apache.spark.sql.types.*;

/** Makes the RDDs of a DataFrame's Arrow batches, for python/mlspec/spark/_driver.py. */
public class Frames {

  static class Encode implements FlatMapFunction {

    StructType schema;
    int maxRows;

    public Iterator call(Object rows) {
      return new ArrowBatches((Iterator) rows, schema, maxRows);
    }
  }

  static class Measure implements FlatMapFunction {

    public Iterator call(Object batches) {
      CRC32 checksum = new CRC32();
      long rows = 0L;
      long bytes = 0L;
      for (Iterator each = (Iterator) batches; each.hasNext(); ) {
        byte[] batch = (byte[]) each.next();
        checksum.update(batch, 0, batch.length);
        rows += ByteBuffer.wrap(batch).order(ByteOrder.LITTLE_ENDIAN).getLong(ArrowBatches.ROWS_AT);
        bytes += batch.length;
      }
      return Collections.singleton((rows + " " + bytes + " " + checksum.getValue()).getBytes()).iterator();
    }
  }

  /** A partition's batches and then an empty frame, which comes only if they were the expected ones. */
  static class Checked implements Iterator {

    final CRC32 checksum = new CRC32();
    Iterator batches;
    long expected;
    String failure;
    boolean hasEnded;

    public boolean hasNext() {
      return !hasEnded;
    }

    public Object next() {
      hasEnded = !batches.hasNext();
      if (hasEnded && checksum.getValue() != expected) throw new IllegalStateException(failure);
      byte[] batch = hasEnded ? new byte[0] : (byte[]) batches.next();
      checksum.update(batch, 0, batch.length);
      return batch;
    }
  }

  static class Check implements Function2 {

    String[] checksums;
    String failure;

    public Object call(Object partition, Object batches) {
      Checked checked = new Checked();
      checked.batches = (Iterator) batches;
      checked.expected = Long.parseLong(checksums[((Integer) partition).intValue()]);
      checked.failure = failure;
      return checked;
    }
  }

  /** `maxRows` is a batch's limit, if it is above 0. */
  public JavaRDD encode(JavaRDD rows, StructType schema, int maxRows) {
    Encode encode = new Encode();
    encode.schema = schema;
    encode.maxRows = maxRows;
    return rows.mapPartitions(encode);
  }

  /** For each partition, its rows, bytes and CRC-32, with spaces between them. */
  public JavaRDD measure(JavaRDD batches) {
    return batches.mapPartitions(new Measure());
  }

  /** A task fails with `failure` if its partition's CRC-32 is no longer the one in `checksums`. */
  public JavaRDD check(JavaRDD batches, String checksums, String failure) {
    Check check = new Check();
    check.checksums = checksums.split(" ");
    check.failure = failure;
    return batches.mapPartitionsWithIndex(check, false);
  }
}
