package io.github.swtee;

import android.content.pm.PackageManager;
import io.github.swtee.internal.AttestationRoot;
import io.github.swtee.internal.KeystoreService;
import io.github.swtee.internal.Session;
import java.nio.file.Path;
import java.security.cert.X509Certificate;
import java.time.Duration;
import org.junit.rules.TestRule;
import org.junit.runner.Description;
import org.junit.runners.model.Statement;
import org.robolectric.RuntimeEnvironment;
import org.robolectric.shadow.api.Shadow;
import org.robolectric.shadows.ShadowLooper;
import org.robolectric.shadows.ShadowPackageManager;
import org.robolectric.shadows.ShadowSystemClock;

/**
 * Gives each Robolectric test a new swtee device, behind Android's own AndroidKeyStore,
 * KeyguardManager, BiometricManager and BiometricPrompt. The app's code needs no change.
 *
 * <p>The methods are what a phone's user and its maker can do. One that answers a prompt also
 * runs the main looper, so the app's callback has been called when it returns. A test that fails
 * gets the device's trace as a suppressed exception.
 */
public final class SwteeRule implements TestRule {
    private final String settings;
    private Session running;

    /** Makes devices with the default settings. */
    public SwteeRule() {
        this("");
    }

    /** Makes devices with settings in TOML, as in the file of {@code swtee serve --config}. */
    public SwteeRule(String settings) {
        this.settings = settings;
    }

    @Override
    public Statement apply(Statement test, Description description) {
        return new Statement() {
            @Override
            public void evaluate() throws Throwable {
                start(description);
                try {
                    test.evaluate();
                } catch (Exception | Error failure) {
                    failure.addSuppressed(new Trace(running.device().endTrace()));
                    throw failure;
                } finally {
                    running = null;
                }
            }
        };
    }

    private void start(Description description) {
        if (!description.isTest() || !getClass().getClassLoader().getClass().getName().startsWith("org.robolectric.")) {
            throw new IllegalStateException("SwteeRule must be a @Rule, in a class with @RunWith(RobolectricTestRunner.class)");
        }
        running = Session.begin();
        running.start(settings);
        declareFeatures();
    }

    private Session session() {
        if (running == null) {
            throw new IllegalStateException("the device runs only during a test: is the SwteeRule a public field with @Rule?");
        }
        return running;
    }

    private static void declareFeatures() {
        ShadowPackageManager packages = Shadow.extract(RuntimeEnvironment.getApplication().getPackageManager());
        packages.setSystemFeature(PackageManager.FEATURE_FINGERPRINT, true);
        packages.setSystemFeature(PackageManager.FEATURE_SECURE_LOCK_SCREEN, true);
        packages.setSystemFeature(PackageManager.FEATURE_HARDWARE_KEYSTORE, true);
        packages.setSystemFeature(PackageManager.FEATURE_KEYSTORE_APP_ATTEST_KEY, true);
        packages.setSystemFeature(PackageManager.FEATURE_STRONGBOX_KEYSTORE, KeystoreService.hasStrongBox());
    }

    /** Sets or changes the PIN. As on a phone, that leaves the user authenticated and the screen unlocked. */
    public void setPin(String pin) {
        session().biometrics().interrupt();
        session().lockScreen().setPin(pin);
        unlock(pin);
    }

    /** Removes the PIN, and with it the fingers and every key that needs authentication. */
    public void removePin() {
        session().lockScreen().removePin();
    }

    /** Enrolls a finger, which is any name. The user enters the PIN for that, and so is authenticated. */
    public void enrollFinger(String finger) {
        session().biometrics().enroll(finger);
    }

    /** Removes one finger. */
    public void removeFinger(String finger) {
        session().biometrics().remove(finger);
    }

    /** Locks the screen, which cancels any prompt. */
    public void lock() {
        session().lockScreen().lock();
        session().biometrics().interrupt();
        ShadowLooper.idleMainLooper();
    }

    /**
     * Enters a PIN in the prompt that is showing, or else on the lock screen.
     *
     * @return false if it is wrong, or if wrong ones have started a wait
     */
    public boolean unlock(String pin) {
        boolean accepted = settled().biometrics().enterPin(pin);
        ShadowLooper.idleMainLooper();
        return accepted;
    }

    /**
     * Touches the sensor, for the prompt that is showing or else for the lock screen.
     *
     * @return false if that finger is not enrolled, or the sensor is locked out
     */
    public boolean touch(String finger) {
        boolean accepted = settled().biometrics().touch(finger);
        ShadowLooper.idleMainLooper();
        return accepted;
    }

    /** Says whether a BiometricPrompt is waiting for the user. */
    public boolean isPromptShowing() {
        return settled().biometrics().isShowing();
    }

    /** Presses the prompt's negative button, or goes back if it has none. */
    public void dismissPrompt() {
        settled().biometrics().dismiss();
        ShadowLooper.idleMainLooper();
    }

    /** Lets the app show a prompt that it has only posted so far. */
    private Session settled() {
        ShadowLooper.idleMainLooper();
        return session();
    }

    /** Moves the device's clock and date, which also run by themselves, and Robolectric's SystemClock. */
    public void advance(Duration time) {
        session().device().advance(time);
        ShadowSystemClock.advanceBy(time);
        ShadowLooper.idleMainLooper();
    }

    /** Cuts the power and boots again, with any changes to the settings, such as {@code "boot.locked=false"}. */
    public void reboot(String... changes) {
        session().device().reboot(changes);
        session().biometrics().afterReboot();
        declareFeatures();
        ShadowLooper.idleMainLooper();
    }

    /** Reboots into a system with another patch level, such as 202606. */
    public void updateOs(int patchLevel) {
        reboot("boot.os_patch_level=" + patchLevel);
    }

    /** Reboots as a device that has a StrongBox. */
    public void addStrongBox() {
        reboot("strongbox=true");
    }

    /** Removes the app's keys, as uninstalling it or clearing its data does. */
    public void uninstallApp() {
        session();
        KeystoreService.clearNamespace();
    }

    /** Has KeyMint answer its next call of an operation, such as "begin", with an error, such as -49. */
    public void failKeyMint(String operation, int error) {
        failKeyMint(operation, error, 1);
    }

    /** Has KeyMint answer so many calls of an operation with an error. */
    public void failKeyMint(String operation, int error, int times) {
        session().device().failCall("keymint", operation, error, times);
    }

    /** Has the StrongBox answer so many calls of an operation with an error. */
    public void failStrongBox(String operation, int error, int times) {
        session().device().failCall("strongbox", operation, error, times);
    }

    /** Returns the root of the device's attestations, for a server under test to trust. */
    public X509Certificate attestationRoot() {
        return AttestationRoot.of(session().device());
    }

    /** Returns the directory by which the {@code swtee} command reaches the device, with {@code --state}. */
    public Path stateDirectory() {
        return session().device().state();
    }

    /** Carries the trace into a test's report. */
    private static final class Trace extends Exception {
        private static final long serialVersionUID = 1;

        Trace(String calls) {
            super("the device's calls were:\n" + calls, null, false, false);
        }
    }
}
