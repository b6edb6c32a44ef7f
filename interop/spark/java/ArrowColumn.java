package mlspec;

import java.util.*;
import org.apache.spark.sql.catalyst.expressions.SpecializedGetters;
import org.apache.spark.sql.catalyst.expressions.UnsafeArrayData;
import org.apache.spark.sql.catalyst.util.ArrayData;
import org.apache.spark.sql.types.*;
import org.apache.spark.unsafe.Platform;
import org.apache.spark.unsafe.types.UTF8String;

/**
 * Collects the buffers of an Arrow array of doubles, longs, integers, strings or lists. Spark's own writer takes a
 * list's numbers one by one, which is several times slower for rows of vectors.
 */
public class ArrowColumn {

  /** A buffer that grows. */
  static class Bytes {

    byte[] bytes = new byte[64];
    int length;

    /** Gives the offset of `count` further bytes, for `Platform`. */
    long extend(int count) {
      if (bytes.length - length < count) bytes = Arrays.copyOf(bytes, Math.max(2 * bytes.length, length + count));
      length += count;
      return (long) Platform.BYTE_ARRAY_OFFSET + length - count;
    }

    void addInt(int value) {
      long at = extend(4);
      Platform.putInt(bytes, at, value);
    }

    void addLong(long value) {
      long at = extend(8);
      Platform.putLong(bytes, at, value);
    }

    void add(Object base, long offset, int count) {
      long at = extend(count);
      Platform.copyMemory(base, offset, bytes, at, (long) count);
    }
  }

  final DataType type;
  /** The bytes of a number; 0 for a string or a list. */
  final int width;
  /** Set for a list. */
  final ArrowColumn items;
  final BitSet nulls = new BitSet();
  final Bytes offsets = new Bytes();
  final Bytes values = new Bytes();
  int length;

  ArrowColumn(DataType type) {
    this.type = type;
    width = type instanceof NumericType ? type.defaultSize() : 0;
    items = type instanceof ArrayType ? new ArrowColumn(((ArrayType) type).elementType()) : null;
    clear();
  }

  void clear() {
    length = offsets.length = values.length = 0;
    nulls.clear();
    if (width == 0) offsets.addInt(0);
    if (items != null) items.clear();
  }

  int countBytes() {
    return offsets.length + values.length + (items == null ? 0 : items.countBytes());
  }

  static boolean hasNulls(UnsafeArrayData array) {
    int end = UnsafeArrayData.calculateHeaderPortionInBytes(array.numElements());
    for (int at = 8; at < end; at += 8) if (
      Platform.getLong(array.getBaseObject(), array.getBaseOffset() + at) != 0L
    ) return true;
    return false;
  }

  void addAll(ArrayData array) {
    int count = array.numElements();
    if (width == 0 || !(array instanceof UnsafeArrayData) || hasNulls((UnsafeArrayData) array)) {
      for (int i = 0; i < count; i++) add(array, i);
      return;
    }
    UnsafeArrayData packed = (UnsafeArrayData) array;
    long first = packed.getBaseOffset() + UnsafeArrayData.calculateHeaderPortionInBytes(count);
    values.add(packed.getBaseObject(), first, count * width);
    length += count;
  }

  void add(SpecializedGetters from, int at) {
    boolean isNull = from.isNullAt(at);
    if (isNull) nulls.set(length);
    length++;
    if (type instanceof DoubleType) values.addLong(isNull ? 0L : Double.doubleToRawLongBits(from.getDouble(at)));
    else if (type instanceof LongType) values.addLong(isNull ? 0L : from.getLong(at));
    else if (type instanceof IntegerType) values.addInt(isNull ? 0 : from.getInt(at));
    else if (items != null) {
      if (!isNull) items.addAll(from.getArray(at));
      offsets.addInt(items.length);
    } else {
      UTF8String text = isNull ? UTF8String.EMPTY_UTF8 : from.getUTF8String(at);
      values.add(text.getBaseObject(), text.getBaseOffset(), text.numBytes());
      offsets.addInt(values.length);
    }
  }

  /** Lists this array and those inside it, and their buffers, in Arrow's order. */
  void flatten(List arrays, List buffers) {
    arrays.add(this);
    Bytes validity = new Bytes();
    if (!nulls.isEmpty()) {
      BitSet valid = (BitSet) nulls.clone();
      valid.flip(0, length);
      validity.length = (length + 7) / 8;
      validity.bytes = Arrays.copyOf(valid.toByteArray(), validity.length);
    }
    buffers.add(validity);
    if (width == 0) buffers.add(offsets);
    if (items == null) buffers.add(values);
    else items.flatten(arrays, buffers);
  }
}
