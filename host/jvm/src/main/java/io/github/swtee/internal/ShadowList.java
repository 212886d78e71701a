package io.github.swtee.internal;

import java.util.Collection;
import java.util.Map;
import javax.annotation.Priority;
import org.robolectric.internal.ClassTracker;
import org.robolectric.internal.ShadowProvider;

/** Puts our shadows before Robolectric's, and ends the session after each test. */
@Priority(1)
public final class ShadowList implements ShadowProvider {
    @Override
    public void reset(ClassTracker loaded) {
        Session.end();
    }

    @Override
    public String[] getProvidedPackageNames() {
        return new String[0];
    }

    @Override
    public Collection<Map.Entry<String, String>> getShadows() {
        String ours = "io.github.swtee.internal.";
        return Map.of(
                "android.app.KeyguardManager", ours + "KeyguardShadow",
                "android.hardware.biometrics.BiometricManager", ours + "BiometricManagerShadow",
                "android.hardware.biometrics.BiometricPrompt", ours + "PromptShadow",
                "android.hardware.biometrics.CryptoObject", ours + "CryptoObjectShadow",
                "android.security.keystore2.AndroidKeyStoreProvider", ours + "ProviderShadow").entrySet();
    }
}
