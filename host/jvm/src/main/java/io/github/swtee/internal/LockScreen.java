package io.github.swtee.internal;

import android.os.UserHandle;
import java.nio.charset.StandardCharsets;
import java.util.List;
import java.util.function.Supplier;

/** The device's lock screen. It remembers the PIN, as its user would. */
public final class LockScreen {
    private static final int SET = 1;
    private static final int UNLOCK = 2;
    private static final int CHANGE = 3;
    private static final int CLEAR = 4;
    private static final int LOCK = 7;
    private static final int STATUS = 8;
    private static final int TYPE_NONE = -1;
    private static final int TYPE_PIN = 3;

    private final Supplier<Device> device;
    private String pin;

    LockScreen(Supplier<Device> device) {
        this.device = device;
    }

    private Item call(int op, Object... fields) {
        return device.get().channel("locksettings").call(op, fields);
    }

    private static List<?> credential(String pin) {
        return List.of(TYPE_PIN, pin.getBytes(StandardCharsets.UTF_8));
    }

    String pin() {
        if (pin == null) {
            throw new IllegalStateException("the device has no PIN: call setPin first");
        }
        return pin;
    }

    /** Leaves the screen locked if there was no PIN before. */
    public void setPin(String next) {
        if (pin == null) {
            call(SET, UserHandle.myUserId(), credential(next), false);
        } else {
            call(CHANGE, UserHandle.myUserId(), credential(pin), credential(next));
        }
        pin = next;
    }

    public void removePin() {
        call(CLEAR, UserHandle.myUserId(), credential(pin()));
        pin = null;
    }

    public void lock() {
        call(LOCK, UserHandle.myUserId());
    }

    /** Returns the auth token. */
    Item unlock(String guess, long challenge) {
        return call(UNLOCK, UserHandle.myUserId(), credential(guess), new Unsigned(challenge)).get(1);
    }

    boolean isSecure(int user) {
        return call(STATUS, user).get(0).number() != TYPE_NONE;
    }

    boolean isLocked(int user) {
        return call(STATUS, user).get(1).isTrue();
    }
}
