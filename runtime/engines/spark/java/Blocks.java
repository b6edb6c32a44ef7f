package mlspec;

import java.lang.invoke.MethodHandles;
import java.lang.invoke.MethodType;
import java.util.*;
import org.apache.spark.storage.BlockId;
import org.apache.spark.storage.BlockManagerId;
import scala.Option;
import scala.collection.JavaConverters;

/**
 * Asks Spark's block manager. It goes through method handles, since Janino lists all of a class's methods to call one,
 * and those of SparkEnv mention classes that Spark does not ship.
 */
public class Blocks {

  /** `argument` is null for a method that takes none. */
  static Object call(Object target, String name, String result, BlockId argument) {
    try {
      MethodType type = MethodType.methodType(Class.forName(result));
      List values = new ArrayList(Collections.singletonList(target));
      if (argument != null) {
        type = type.appendParameterTypes(Collections.singletonList(BlockId.class));
        values.add(argument);
      }
      return MethodHandles.publicLookup().findVirtual(target.getClass(), name, type).invokeWithArguments(values);
    } catch (Throwable error) {
      throw new IllegalStateException("mlspec does not work with this Spark's `" + name + "`", error);
    }
  }

  /** Null once the SparkContext has stopped. */
  static Object findManager() {
    Object environment = org.apache.spark.SparkEnv$.MODULE$.get();
    return environment == null
      ? null
      : call(environment, "blockManager", "org.apache.spark.storage.BlockManager", null);
  }

  static boolean holds(Object manager, BlockId block) {
    return ((Option) call(manager, "getStatus", "scala.Option", block)).isDefined();
  }

  /** On the driver: the executors as Spark spells a task's location, each after a space. */
  static String listExecutors() {
    Object master = call(findManager(), "master", "org.apache.spark.storage.BlockManagerMaster", null);
    Object memories = call(master, "getMemoryStatus", "scala.collection.immutable.Map", null);
    String found = "";
    for (Object key : JavaConverters.mapAsJavaMap((scala.collection.Map) memories).keySet()) {
      BlockManagerId id = (BlockManagerId) key;
      if (!id.isDriver()) found += " executor_" + id.host() + "_" + id.executorId();
    }
    return found;
  }
}
