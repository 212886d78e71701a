package io.github.swtee.internal;

import java.lang.reflect.Field;
import java.lang.reflect.Method;
import java.util.Arrays;
import java.util.stream.Stream;
import org.robolectric.pluginapi.config.Configurer;

/** Tells {@link EarlyStart} whether a test's class has the rule. It runs outside Robolectric's sandbox. */
public final class RuleFinder implements Configurer<RuleFinder.Found> {
    /** The answer. */
    public enum Found { NO, YES }

    @Override
    public Class<Found> getConfigClass() {
        return Found.class;
    }

    @Override
    public Found defaultConfig() {
        return Found.NO;
    }

    @Override
    public Found getConfigFor(String packageName) {
        return null;
    }

    @Override
    public Found getConfigFor(Class<?> testClass) {
        Stream<Class<?>> types = Stream.concat(
                Arrays.stream(testClass.getDeclaredFields()).map(Field::getType),
                Arrays.stream(testClass.getDeclaredMethods()).map(Method::getReturnType));
        return types.anyMatch(type -> "io.github.swtee.SwteeRule".equals(type.getName())) ? Found.YES : null;
    }

    @Override
    public Found getConfigFor(Method method) {
        return null;
    }

    @Override
    public Found merge(Found parent, Found child) {
        return child;
    }
}
