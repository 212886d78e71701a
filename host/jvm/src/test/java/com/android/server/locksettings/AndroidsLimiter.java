package com.android.server.locksettings;

import android.hardware.weaver.WeaverReadResponse;
import android.hardware.weaver.WeaverReadStatus;
import com.android.internal.widget.LockscreenCredential;
import io.github.swtee.internal.Device;
import java.nio.charset.StandardCharsets;
import java.time.Duration;
import java.util.Arrays;

/** Android's SoftwareRateLimiter, in front of a slot of our Weaver, on a clock that the test moves. */
final class AndroidsLimiter implements SoftwareRateLimiter.Injector {
    private static final int SLOT = 63;
    private static final LskfIdentifier ID = new LskfIdentifier(0, 1);

    private final WeaverHal weaver;
    private SoftwareRateLimiter limiter;
    private int savedFailures;
    private Duration now;
    private Runnable posted;
    private Duration postedFor;

    AndroidsLimiter(Device device, String pin) {
        weaver = new WeaverHal(device);
        weaver.write(SLOT, keyOf(pin), new byte[16]);
        boot();
    }

    private static byte[] keyOf(String pin) {
        return Arrays.copyOf(pin.getBytes(StandardCharsets.UTF_8), 16);
    }

    void boot() {
        now = Duration.ZERO;
        posted = null;
        limiter = new SoftwareRateLimiter(this, true);
    }

    void advance(Duration time) {
        now = now.plus(time);
        if (posted != null && now.compareTo(postedFor) >= 0) {
            posted.run();
            posted = null;
        }
    }

    /** Returns the verdict in our words. */
    Verdict guess(String pin) {
        LockscreenCredential credential = LockscreenCredential.createPin(pin);
        SoftwareRateLimiterResult admitted = limiter.apply(ID, credential);
        return switch (admitted.code) {
            case SoftwareRateLimiterResult.CREDENTIAL_TOO_SHORT -> new Verdict("too_short", Duration.ZERO, savedFailures);
            case SoftwareRateLimiterResult.NO_MORE_GUESSES -> new Verdict("locked_out", Duration.ZERO, savedFailures);
            case SoftwareRateLimiterResult.RATE_LIMITED -> new Verdict("throttled", admitted.timeout, savedFailures);
            case SoftwareRateLimiterResult.DUPLICATE_WRONG_GUESS -> new Verdict("duplicate", Duration.ZERO, savedFailures);
            default -> check(pin, credential);
        };
    }

    private Verdict check(String pin, LockscreenCredential credential) {
        WeaverReadResponse response = weaver.read(SLOT, keyOf(pin));
        if (response.status == WeaverReadStatus.OK) {
            limiter.reportSuccess(ID);
            return new Verdict("ok", Duration.ZERO, savedFailures);
        }
        boolean isWrong = response.status == WeaverReadStatus.INCORRECT_KEY;
        Duration wait = limiter.reportFailure(ID, credential, isWrong, Duration.ofMillis(response.timeout));
        return new Verdict(isWrong ? "wrong" : "throttled", wait, savedFailures);
    }

    @Override
    public int readFailureCounter(LskfIdentifier id) {
        return savedFailures;
    }

    @Override
    public void writeFailureCounter(LskfIdentifier id, int count) {
        savedFailures = count;
    }

    @Override
    public Duration getTimeSinceBoot() {
        return now;
    }

    @Override
    public void removeCallbacksAndMessages(Object token) {
        posted = null;
    }

    @Override
    public void postDelayed(Runnable task, Object token, long milliseconds) {
        posted = task;
        postedFor = now.plusMillis(milliseconds);
    }

    @Override
    public int getHardwareRateLimiter(LskfIdentifier id) {
        return 0; // only for statistics
    }

    @Override
    public Duration getHardwareRateLimiterTimeout(LskfIdentifier id) {
        return Duration.ofMillis(weaver.getTimeout(SLOT));
    }

    @Override
    public void invalidateLockoutEndTimeCache() {
        // nothing here keeps one
    }

    /** A result, the wait that follows, and the failures so far. */
    record Verdict(String result, Duration timeout, long failures) {
    }
}
