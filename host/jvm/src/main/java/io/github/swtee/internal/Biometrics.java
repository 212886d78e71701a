package io.github.swtee.internal;

import android.hardware.biometrics.BiometricAuthenticator;
import android.hardware.biometrics.BiometricManager;
import android.hardware.biometrics.BiometricPrompt;
import android.hardware.biometrics.IBiometricServiceReceiver;
import android.os.SystemClock;
import android.os.UserHandle;
import java.util.function.Supplier;

/** The sensor, and the prompt that a touch or the PIN answers: what BiometricService does on a phone. */
public final class Biometrics {
    private static final int GENERATE_CHALLENGE = 1;
    private static final int ENROLL = 2;
    private static final int LIST = 3;
    private static final int REMOVE = 4;
    private static final int TOUCH = 6;
    private static final int AUTHENTICATE = 7;
    private static final int CANCEL = 9;
    private static final int DISMISSED_BY_NEGATIVE_BUTTON = 2;
    private static final long NEVER = -1;

    private final Supplier<Device> device;
    private final LockScreen lockScreen;
    private Prompt prompt;
    private long lastFinger = NEVER;
    private long lastPin = NEVER;

    Biometrics(Supplier<Device> device, LockScreen lockScreen) {
        this.device = device;
        this.lockScreen = lockScreen;
    }

    static boolean includesFinger(int authenticators) {
        return (authenticators & BiometricManager.Authenticators.BIOMETRIC_WEAK) != 0;
    }

    static boolean includesPin(int authenticators) {
        return (authenticators & BiometricManager.Authenticators.DEVICE_CREDENTIAL) != 0;
    }

    private Item call(int op, Object... fields) {
        return device.get().channel("fingerprintd").call(op, fields);
    }

    public void enroll(String finger) {
        Item token = lockScreen.unlock(lockScreen.pin(), call(GENERATE_CHALLENGE, UserHandle.myUserId()).number());
        call(ENROLL, UserHandle.myUserId(), finger, token);
    }

    public void remove(String finger) {
        call(REMOVE, UserHandle.myUserId(), finger);
    }

    long[] authenticatorIds(int user) {
        Item fingers = call(LIST, user);
        return fingers.get(0).items().isEmpty() ? new long[0] : new long[] {fingers.get(1).number()};
    }

    int canAuthenticate(int user, int authenticators) {
        boolean byFinger = includesFinger(authenticators) && authenticatorIds(user).length > 0;
        boolean byPin = includesPin(authenticators) && lockScreen.isSecure(user);
        return byFinger || byPin ? BiometricManager.BIOMETRIC_SUCCESS : BiometricManager.BIOMETRIC_ERROR_NONE_ENROLLED;
    }

    synchronized long lastAuthentication(int authenticators) {
        return Math.max(includesFinger(authenticators) ? lastFinger : NEVER, includesPin(authenticators) ? lastPin : NEVER);
    }

    synchronized void show(Prompt next) {
        if (prompt != null) {
            fail(BiometricPrompt.BIOMETRIC_ERROR_CANCELED);
        }
        prompt = next;
        if (next.takesPin() && lockScreen.isSecure(next.user())) {
            return;
        }
        if (!next.takesFinger()) {
            fail(BiometricPrompt.BIOMETRIC_ERROR_NO_DEVICE_CREDENTIAL);
        } else if (authenticatorIds(next.user()).length == 0) {
            fail(BiometricPrompt.BIOMETRIC_ERROR_NO_BIOMETRICS);
        } else if (call(LIST, next.user()).get(3).number() > 0) {
            fail(BiometricPrompt.BIOMETRIC_ERROR_LOCKOUT);
        }
    }

    public synchronized boolean isShowing() {
        return prompt != null;
    }

    /** Takes the prompt off the screen first, since the app's callback may show another. */
    private void end(Prompt.Answer answer) {
        Prompt ended = prompt;
        prompt = null;
        ended.answer(answer);
    }

    private void fail(int error) {
        int modality = prompt.takesFinger() ? BiometricAuthenticator.TYPE_FINGERPRINT : BiometricAuthenticator.TYPE_CREDENTIAL;
        end(receiver -> receiver.onError(modality, error, 0));
    }

    synchronized void cancel(Object token) {
        if (prompt != null && prompt.token() == token) {
            fail(BiometricPrompt.BIOMETRIC_ERROR_CANCELED);
        }
    }

    /** Presses the negative button, or goes back if the prompt has none. */
    public synchronized void dismiss() {
        if (prompt == null) {
            throw new IllegalStateException("no prompt is showing");
        } else if (prompt.takesPin()) {
            fail(BiometricPrompt.BIOMETRIC_ERROR_USER_CANCELED);
        } else {
            end(receiver -> receiver.onDialogDismissed(DISMISSED_BY_NEGATIVE_BUTTON));
        }
    }

    /** Ends any prompt, as turning the screen off does. */
    public synchronized void interrupt() {
        if (prompt != null) {
            fail(BiometricPrompt.BIOMETRIC_ERROR_CANCELED);
        }
    }

    public synchronized void afterReboot() {
        lastFinger = NEVER;
        lastPin = NEVER;
        interrupt();
    }

    public synchronized boolean enterPin(String guess) {
        if (prompt != null && !prompt.takesPin()) {
            throw new IllegalStateException("the prompt that is showing does not allow DEVICE_CREDENTIAL");
        }
        try {
            lockScreen.unlock(guess, prompt == null ? 0 : prompt.challenge());
        } catch (Refusal refusal) {
            refusal.verdict().orElseThrow(() -> refusal);
            return false;
        }
        lastPin = SystemClock.elapsedRealtime();
        if (prompt != null) {
            end(receiver -> receiver.onAuthenticationSucceeded(BiometricPrompt.AUTHENTICATION_RESULT_TYPE_DEVICE_CREDENTIAL));
        }
        return true;
    }

    public synchronized boolean touch(String finger) {
        if (prompt != null && !prompt.takesFinger()) {
            throw new IllegalStateException("the prompt that is showing allows only DEVICE_CREDENTIAL");
        }
        try {
            touchSensor(finger);
        } catch (Refusal refusal) {
            refuse(refusal.verdict().orElseThrow(() -> refusal));
            return false;
        }
        lastFinger = SystemClock.elapsedRealtime();
        if (prompt != null) {
            end(receiver -> receiver.onAuthenticationSucceeded(BiometricPrompt.AUTHENTICATION_RESULT_TYPE_BIOMETRIC));
        }
        return true;
    }

    private void touchSensor(String finger) {
        if (prompt == null) {
            call(TOUCH, UserHandle.myUserId(), finger);
            return;
        }
        Item request = call(AUTHENTICATE, prompt.user(), new Unsigned(prompt.challenge()));
        try {
            call(TOUCH, prompt.user(), finger);
        } finally {
            call(CANCEL, request);
        }
    }

    /** Tells the app of a stranger's finger, and of a lockout unless the prompt can go on to the PIN. */
    private void refuse(Item verdict) {
        Prompt refused = prompt;
        if (refused == null) {
            return;
        }
        String result = verdict.get(0).text();
        long wait = verdict.get(1).number();
        if ("wrong".equals(result)) {
            refused.answer(IBiometricServiceReceiver::onAuthenticationFailed);
        }
        if (prompt != refused || refused.takesPin()) {
            return;
        }
        if ("credential_required".equals(result) || wait == Long.MAX_VALUE) {
            fail(BiometricPrompt.BIOMETRIC_ERROR_LOCKOUT_PERMANENT);
        } else if (wait > 0) {
            fail(BiometricPrompt.BIOMETRIC_ERROR_LOCKOUT);
        }
    }
}
