package io.github.swtee.internal;

import android.app.KeyguardManager;
import android.os.UserHandle;
import org.robolectric.annotation.Implementation;
import org.robolectric.annotation.Implements;
import org.robolectric.shadows.ShadowKeyguardManager;

/** Answers from the device. In a test without the rule it is Robolectric's shadow. */
@Implements(KeyguardManager.class)
public class KeyguardShadow extends ShadowKeyguardManager {
    @Implementation
    @Override
    protected boolean isDeviceSecure() {
        return Session.current().map(session -> session.lockScreen().isSecure(UserHandle.myUserId()))
                .orElseGet(() -> super.isDeviceSecure());
    }

    @Implementation
    @Override
    protected boolean isDeviceSecure(int user) {
        return Session.current().map(session -> session.lockScreen().isSecure(user))
                .orElseGet(() -> super.isDeviceSecure(user));
    }

    @Implementation
    @Override
    protected boolean isKeyguardSecure() {
        return Session.current().map(session -> session.lockScreen().isSecure(UserHandle.myUserId()))
                .orElseGet(() -> super.isKeyguardSecure());
    }

    @Implementation
    @Override
    protected boolean isDeviceLocked() {
        return Session.current().map(session -> session.lockScreen().isLocked(UserHandle.myUserId()))
                .orElseGet(() -> super.isDeviceLocked());
    }

    @Implementation
    @Override
    protected boolean isDeviceLocked(int user) {
        return Session.current().map(session -> session.lockScreen().isLocked(user))
                .orElseGet(() -> super.isDeviceLocked(user));
    }

    @Implementation
    @Override
    protected boolean isKeyguardLocked() {
        return Session.current().map(session -> session.lockScreen().isLocked(UserHandle.myUserId()))
                .orElseGet(() -> super.isKeyguardLocked());
    }
}
