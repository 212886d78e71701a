package com.android.server.locksettings;

import static org.junit.Assert.assertEquals;

import io.github.swtee.internal.Device;
import io.github.swtee.internal.Item;
import io.github.swtee.internal.Refusal;
import java.nio.charset.StandardCharsets;
import java.time.Duration;
import java.util.List;
import java.util.Random;
import java.util.Set;
import java.util.TreeSet;
import org.junit.Test;
import org.junit.runner.RunWith;
import org.robolectric.RobolectricTestRunner;
import org.robolectric.annotation.Config;

/** Gives Android's limiter and ours the same guesses, waits and reboots. */
@RunWith(RobolectricTestRunner.class)
@Config(sdk = 37)
public class LimiterTest {
    private static final String PIN = "1234";
    private static final int TYPE_PIN = 3;
    private static final int LAST_FAILURE = 20;
    private static final int STEPS = 250;

    private final Set<String> seen = new TreeSet<>();

    @Test public void theyAgree() {
        for (int seed = 0; seed < 6; seed++) {
            Device device = Device.boot("", "--clock", "manual");
            try {
                compare(device, seed);
            } finally {
                device.stop();
            }
        }
        assertEquals(Set.of("duplicate", "locked_out", "ok", "throttled", "too_short", "wrong"), seen);
    }

    private void compare(Device device, int seed) {
        Random random = new Random(seed);
        boolean knowsThePin = seed % 2 == 0;
        device.channel("locksettings").call(1, 0, credential(PIN), false);
        AndroidsLimiter android = new AndroidsLimiter(device, PIN);
        Duration wait = Duration.ZERO;
        for (int step = 0; step < STEPS; step++) {
            int choice = random.nextInt(100);
            if (choice < 4) {
                device.reboot();
                android.boot();
            } else if (choice < 35) {
                Duration time = List.of(wait, wait, wait.minusMillis(1).abs(), Duration.ofMinutes(5), Duration.ofSeconds(299)).get(random.nextInt(5));
                device.advance(time);
                android.advance(time);
                wait = Duration.ZERO;
            } else {
                String pin = choice < 39 ? "12" : choice < 45 && knowsThePin ? PIN : "000" + random.nextInt(9);
                AndroidsLimiter.Verdict wanted = comparable(android.guess(pin));
                assertEquals("seed " + seed + ", step " + step, wanted, comparable(guess(device, pin)));
                seen.add(wanted.result());
                wait = wanted.timeout();
            }
        }
    }

    /** Leaves out the waits in which docs/fidelity.md says that we differ. */
    private static AndroidsLimiter.Verdict comparable(AndroidsLimiter.Verdict verdict) {
        boolean differs = "too_short".equals(verdict.result()) || verdict.failures() == LAST_FAILURE;
        return differs ? new AndroidsLimiter.Verdict(verdict.result(), Duration.ZERO, verdict.failures()) : verdict;
    }

    private static List<?> credential(String pin) {
        return List.of(TYPE_PIN, pin.getBytes(StandardCharsets.UTF_8));
    }

    private static AndroidsLimiter.Verdict guess(Device device, String pin) {
        try {
            device.channel("locksettings").call(2, 0, credential(pin), 0);
            return new AndroidsLimiter.Verdict("ok", Duration.ZERO, 0);
        } catch (Refusal refusal) {
            Item verdict = refusal.verdict().orElseThrow(() -> refusal);
            return new AndroidsLimiter.Verdict(verdict.get(0).text(), Duration.ofNanos(verdict.get(1).number()), verdict.get(2).number());
        }
    }
}
