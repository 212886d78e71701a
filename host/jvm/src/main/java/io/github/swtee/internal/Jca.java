package io.github.swtee.internal;

import java.security.Provider;
import java.security.ProviderException;
import java.security.Signature;
import javax.crypto.Cipher;
import javax.crypto.KeyAgreement;
import javax.crypto.Mac;
import org.robolectric.util.ReflectionHelpers;

/**
 * Reaches into the JDK's Cipher, Signature, Mac and KeyAgreement, for what Android's own do in
 * the open. This is why the JVM needs the flags that {@link Requirements} names.
 */
final class Jca {
    private Jca() {
    }

    /** Returns the implementation behind one of the four, or null if it has none yet. */
    static Object spiOf(Object primitive) {
        if (!isPrimitive(primitive)) {
            throw new IllegalArgumentException(primitive + " is not a Cipher, Signature, Mac or KeyAgreement");
        }
        return ReflectionHelpers.getField(primitive, spiField(primitive));
    }

    static void setSpi(Object primitive, Object spi) {
        ReflectionHelpers.setField(primitive, spiField(primitive), spi);
    }

    /** Changes what getProvider says, on one of the four or on a Provider.Service. */
    static void setProvider(Object holder, Provider provider) {
        ReflectionHelpers.setField(holder, "provider", provider);
    }

    private static String spiField(Object primitive) {
        return primitive instanceof Signature ? "sigSpi" : "spi";
    }

    private static boolean isPrimitive(Object object) {
        return object instanceof Cipher || object instanceof Signature || object instanceof Mac || object instanceof KeyAgreement;
    }

    /** Returns the nearest of the four on this thread's stack. The JDK never tells an SPI whose it is. */
    static Object caller() {
        Class<?> liveFrame = ReflectionHelpers.loadClass(ClassLoader.getPlatformClassLoader(), "java.lang.LiveStackFrame");
        StackWalker walker = ReflectionHelpers.callStaticMethod(liveFrame, "getStackWalker");
        return walker.walk(frames -> frames
                .filter(frame -> frame.getClassName().startsWith("java"))
                .map(frame -> ReflectionHelpers.<Object[]>callInstanceMethod(liveFrame, frame, "getLocals"))
                .filter(locals -> locals.length > 0 && isPrimitive(locals[0]))
                .findFirst()
                .orElseThrow(() -> new ProviderException("SwteeRule has been run on OpenJDK 17 and 25, and does not work on this JDK"))[0]);
    }
}
