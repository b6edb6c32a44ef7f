package mlspec;

import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.*;
import org.apache.spark.sql.catalyst.InternalRow;
import org.apache.spark.sql.types.*;

/** A partition's rows as Arrow's RecordBatch messages, which data/formats/frame/arrow.ts reads. */
public class ArrowBatches implements Iterator {

  /** A batch of about this size stays in the cache on its way to the kernels. */
  static final int BATCH_BYTES = 1 << 20;
  /** Where `encode` puts the number of rows. */
  static final int ROWS_AT = 72;
  static final short VERSION_5 = 4;
  static final byte RECORD_BATCH = 3;

  final Iterator rows;
  final int maxRows;
  final ArrowColumn[] columns;

  ArrowBatches(Iterator rows, StructType schema, int maxRows) {
    this.rows = rows;
    this.maxRows = maxRows;
    columns = new ArrowColumn[schema.fields().length];
    for (int i = 0; i < columns.length; i++) columns[i] = new ArrowColumn(schema.fields()[i].dataType());
  }

  static int pad(int length) {
    return (length + 7) & ~7;
  }

  static void putShorts(ByteBuffer into, int[] values) {
    for (int value : values) into.putShort((short) value);
  }

  byte[] encode(int count) {
    List arrays = new ArrayList();
    List buffers = new ArrayList();
    for (ArrowColumn column : columns) column.flatten(arrays, buffers);
    int body = 0;
    for (Object each : buffers) body += pad(((ArrowColumn.Bytes) each).length);
    int metadata = 96 + 16 * (arrays.size() + buffers.size());
    ByteBuffer out = ByteBuffer.allocate(8 + metadata + body).order(ByteOrder.LITTLE_ENDIAN);
    out.putInt(-1).putInt(metadata);
    // A FlatBuffer of two tables, each after its vtable. First Message: version, header's type, header, body's length.
    out.putInt(16);
    putShorts(out, new int[] { 12, 24, 4, 6, 8, 16 });
    out
      .putInt(12)
      .putShort(VERSION_5)
      .put(RECORD_BATCH)
      .put((byte) 0)
      .putLong(32L)
      .putLong((long) body);
    // Then RecordBatch: rows, arrays, buffers. The two vectors' elements start at multiples of 8.
    putShorts(out, new int[] { 10, 24, 8, 4, 16, 0, 0, 0 });
    out
      .putInt(16)
      .putInt(24)
      .putLong((long) count)
      .putLong(20L + 16 * arrays.size());
    out.putInt(0).putInt(arrays.size());
    for (Object each : arrays)
      out.putLong((long) ((ArrowColumn) each).length).putLong((long) ((ArrowColumn) each).nulls.cardinality());
    out.putInt(0).putInt(buffers.size());
    int offset = 0;
    for (Object each : buffers) {
      ArrowColumn.Bytes buffer = (ArrowColumn.Bytes) each;
      out.putLong((long) offset).putLong((long) buffer.length);
      System.arraycopy(buffer.bytes, 0, out.array(), 8 + metadata + offset, buffer.length);
      offset += pad(buffer.length);
    }
    return out.array();
  }

  public boolean hasNext() {
    return rows.hasNext();
  }

  /** Gives the bytes that the batch then has. */
  int add(InternalRow row) {
    int bytes = 0;
    for (int i = 0; i < columns.length; i++) {
      columns[i].add(row, i);
      bytes += columns[i].countBytes();
    }
    return bytes;
  }

  public Object next() {
    for (ArrowColumn column : columns) column.clear();
    int count = 1;
    while (add((InternalRow) rows.next()) < BATCH_BYTES && count != maxRows && rows.hasNext()) count++;
    return encode(count);
  }
}
