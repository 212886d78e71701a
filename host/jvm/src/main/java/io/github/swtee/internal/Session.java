package io.github.swtee.internal;

import android.content.Context;
import android.hardware.biometrics.IAuthService;
import android.service.gatekeeper.IGateKeeperService;
import android.system.keystore2.IKeystoreService;
import java.util.Optional;
import org.robolectric.shadows.ShadowServiceManager;

/** One test's device, and the services and providers through which Android reaches it. */
public final class Session {
    private static volatile Session current;

    private final LockScreen lockScreen = new LockScreen(this::device);
    private final Biometrics biometrics = new Biometrics(this::device, lockScreen);
    private Device device;
    private boolean hasEnded;

    private Session() {
    }

    /** Returns the running test's session, which it begins if need be. */
    public static synchronized Session begin() {
        if (current == null) {
            Requirements.check();
            ShadowServiceManager.addBinderService(KeystoreService.NAME, IKeystoreService.class, new KeystoreService());
            ShadowServiceManager.addBinderService(Context.GATEKEEPER_SERVICE, IGateKeeperService.class, new GateKeeperService());
            ShadowServiceManager.addBinderService(Context.AUTH_SERVICE, IAuthService.class, AuthService.create());
            Providers.install();
            current = new Session();
        }
        return current;
    }

    /** Is empty during a test that has no rule. */
    static Optional<Session> current() {
        return Optional.ofNullable(current);
    }

    static Session required() {
        return current().orElseThrow(() -> new IllegalStateException("this test has no SwteeRule"));
    }

    static synchronized void end() {
        Session ended = current;
        current = null;
        if (ended != null) {
            Providers.remove();
            ended.stop();
        }
    }

    private synchronized void stop() {
        hasEnded = true;
        if (device != null) {
            device.stop();
        }
    }

    /** Boots the device at its first use, which may be in Application.onCreate. */
    public synchronized Device device() {
        if (device == null) {
            start("");
        }
        return device;
    }

    /** Boots the device, or gives the settings to one that the application has booted. */
    public synchronized void start(String settings) {
        if (hasEnded) {
            throw new IllegalStateException("the test of this device has ended");
        }
        Providers.putChooserFirst();
        if (device == null) {
            device = Device.boot(settings);
        } else if (!settings.isEmpty()) {
            device.rebootWith(settings);
        }
    }

    public LockScreen lockScreen() {
        return lockScreen;
    }

    public Biometrics biometrics() {
        return biometrics;
    }
}
