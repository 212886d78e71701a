package io.github.swtee.internal;

import android.hardware.biometrics.BiometricPrompt;
import android.os.Build;
import android.os.CancellationSignal;
import java.util.concurrent.Executor;
import org.robolectric.annotation.Filter;
import org.robolectric.annotation.Implements;
import org.robolectric.shadows.ShadowBiometricPrompt;

/** Keeps Robolectric's shadow from answering a prompt that the device will answer. */
@Implements(value = BiometricPrompt.class, minSdk = Build.VERSION_CODES.S)
public class PromptShadow extends ShadowBiometricPrompt {
    @Filter(order = Filter.Order.AFTER)
    @Override
    protected void authenticate(CancellationSignal cancel, Executor executor, BiometricPrompt.AuthenticationCallback callback) {
        if (Session.current().isEmpty()) {
            super.authenticate(cancel, executor, callback);
        }
    }

    @Filter(order = Filter.Order.AFTER)
    @Override
    protected void authenticate(BiometricPrompt.CryptoObject crypto, CancellationSignal cancel, Executor executor,
            BiometricPrompt.AuthenticationCallback callback) {
        if (Session.current().isEmpty()) {
            super.authenticate(crypto, cancel, executor, callback);
        }
    }
}
