package io.github.swtee.internal;

import android.hardware.biometrics.BiometricManager;
import android.os.Build;
import android.os.UserHandle;
import org.robolectric.annotation.Implementation;
import org.robolectric.annotation.Implements;
import org.robolectric.shadows.ShadowBiometricManager;

/** Answers from the device. In a test without the rule it is Robolectric's shadow. */
@Implements(value = BiometricManager.class, minSdk = Build.VERSION_CODES.S)
public class BiometricManagerShadow extends ShadowBiometricManager {
    private static final int ANDROID_15 = 35;

    @Implementation
    @Override
    protected int canAuthenticate(int authenticators) {
        return canAuthenticate(UserHandle.myUserId(), authenticators);
    }

    @Implementation
    @Override
    protected int canAuthenticate(int user, int authenticators) {
        return Session.current().map(session -> session.biometrics().canAuthenticate(user, authenticators))
                .orElseGet(() -> super.canAuthenticate(user, authenticators));
    }

    @Implementation(minSdk = ANDROID_15)
    @Override
    protected long getLastAuthenticationTime(int authenticators) {
        return Session.current().map(session -> session.biometrics().lastAuthentication(authenticators))
                .orElseGet(() -> super.getLastAuthenticationTime(authenticators));
    }
}
