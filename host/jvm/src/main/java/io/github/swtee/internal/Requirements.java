package io.github.swtee.internal;

import android.os.Build;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.robolectric.RuntimeEnvironment;

/** Says what a JVM lacks before anything fails for want of it. */
final class Requirements {
    private Requirements() {
    }

    static void check() {
        if (RuntimeEnvironment.getApiLevel() < Build.VERSION_CODES.S) {
            throw new IllegalStateException("SwteeRule needs Robolectric at API 31 or later, which has keystore2, and this is API "
                    + RuntimeEnvironment.getApiLevel() + ": add @Config(sdk = 34), or set sdk in robolectric.properties");
        }
        String missing = Stream.of("java.lang", "java.security", "javax.crypto")
                .filter(name -> !Object.class.getModule().isOpen(name, Requirements.class.getModule()))
                .map(name -> "--add-opens=java.base/" + name + "=ALL-UNNAMED")
                .collect(Collectors.joining(" "));
        if (!missing.isEmpty()) {
            throw new IllegalStateException("SwteeRule needs these flags for the tests' JVM, in Gradle's jvmArgs or Maven's argLine: " + missing);
        }
    }
}
