package io.github.swtee;

import static org.junit.Assert.assertEquals;
import static org.junit.Assert.assertNotNull;

import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import org.junit.Rule;
import org.junit.Test;
import org.junit.runner.JUnitCore;
import org.junit.runner.Result;
import org.junit.runner.RunWith;
import org.robolectric.RobolectricTestRunner;
import org.robolectric.RuntimeEnvironment;

/** Times an empty test with and without the rule: {@code mvn test -Dtest=RuleBenchmark}. */
public class RuleBenchmark {
    private static final int ROUNDS = 60;

    /** Is the baseline. */
    @RunWith(RobolectricTestRunner.class)
    public static class Bare {
        @Test public void hasAnApplication() {
            assertNotNull(RuntimeEnvironment.getApplication());
        }
    }

    /** Is the same with a device. */
    public static class Ruled extends Bare {
        @Rule public final SwteeRule device = new SwteeRule();
    }

    @Test public void report() {
        List<Double> bare = new ArrayList<>();
        List<Double> ruled = new ArrayList<>();
        for (int i = 0; i < ROUNDS; i++) {
            bare.add(milliseconds(Bare.class));
            ruled.add(milliseconds(Ruled.class));
        }
        Collections.sort(bare);
        Collections.sort(ruled);
        System.out.printf("median ms: %.1f with the rule, %.1f without%n", ruled.get(ROUNDS / 2), bare.get(ROUNDS / 2));
    }

    private static double milliseconds(Class<?> test) {
        long start = System.nanoTime();
        Result result = JUnitCore.runClasses(test);
        assertEquals(List.of(), result.getFailures());
        return (System.nanoTime() - start) / 1e6;
    }
}
