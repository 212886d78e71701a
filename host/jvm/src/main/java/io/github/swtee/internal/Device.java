package io.github.swtee.internal;

import java.io.BufferedReader;
import java.io.EOFException;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.TimeUnit;
import java.util.function.Consumer;

/** An in-memory lab device, in a process of its own. */
public final class Device {
    private static final int REBOOT = 4;
    private static final int ADVANCE = 5;
    private static final int TRACE = 6;
    private static final int FAIL_CALL = 20;
    private static final int REBOOT_WITH = 21;
    private static final int REBOOT_SET = 24;

    /**
     * Under {@code swtee run} this names the device, and keeps it until its input ends. So no
     * device outlives this JVM, even if that is killed.
     */
    private static final String HOLD = "cd \"$SWTEE_STATE\" && echo \"$SWTEE_STATE\" && echo $$; read -r _; exit 0";
    /** A state directory with a longer path would not leave room for a socket's name. */
    private static final int MAX_STATE_PATH = 80;
    private static final int MAX_LOG = 64 << 10;
    private static final long STOP_SECONDS = 60;

    private final Process process;
    private final StringBuffer log = new StringBuffer();
    private final Thread logReader = new Thread(this::readLog, "swtee log");
    private final Map<String, Channel> channels = new HashMap<>();
    private Path state;
    private Path sockets;
    private Channel trace;

    private Device(Process process) {
        this.process = process;
    }

    /** Boots a device with settings in TOML, and any more flags of {@code swtee run}. */
    public static Device boot(String settings, String... flags) {
        List<String> command = new ArrayList<>(List.of(System.getProperty("swtee.program", "swtee"), "run", "--in-memory"));
        command.addAll(List.of(flags));
        List<Device> booted = new ArrayList<>();
        withFile(settings, path -> {
            command.addAll(List.of("--config", path, "--", "sh", "-c", HOLD));
            booted.add(start(command));
        });
        return booted.get(0);
    }

    private static void withFile(String text, Consumer<String> use) {
        if (text.isEmpty()) {
            use.accept("/dev/null");
            return;
        }
        try {
            Path file = Files.createTempFile("swtee-", ".toml");
            try {
                use.accept(Files.writeString(file, text).toAbsolutePath().toString());
            } finally {
                Files.delete(file);
            }
        } catch (IOException e) {
            throw new UncheckedIOException(e);
        }
    }

    private static Device start(List<String> command) {
        Device device;
        try {
            device = new Device(new ProcessBuilder(command).start());
        } catch (IOException e) {
            throw new IllegalStateException("swtee could not be started. It runs on Linux, and must be on PATH"
                    + " or named by -Dswtee.program=FILE", e);
        }
        try {
            device.attach();
        } catch (IOException | RuntimeException e) {
            device.stop();
            throw new IllegalStateException("the device did not boot: " + device.log.toString().strip(), e);
        }
        return device;
    }

    private void attach() throws IOException {
        logReader.setDaemon(true);
        logReader.start();
        BufferedReader output = process.inputReader(StandardCharsets.UTF_8);
        String directory = output.readLine();
        String holder = output.readLine();
        if (holder == null) {
            throw new EOFException("swtee run has ended");
        }
        state = Path.of(directory);
        boolean isShort = directory.getBytes(StandardCharsets.UTF_8).length <= MAX_STATE_PATH;
        sockets = (isShort ? state : Path.of("/proc", holder, "cwd")).resolve("run");
        trace = new Channel(sockets.resolve("control.sock"));
        trace.call(TRACE, false);
    }

    private void readLog() {
        try (BufferedReader errors = process.errorReader(StandardCharsets.UTF_8)) {
            errors.lines().filter(line -> log.length() < MAX_LOG).forEach(line -> log.append(line).append('\n'));
        } catch (IOException | UncheckedIOException e) {
            log.append("the rest of the log is lost: ").append(e);
        }
    }

    public Path state() {
        return state;
    }

    public synchronized Channel channel(String service) {
        return channels.computeIfAbsent(service, name -> new Channel(sockets.resolve(name + ".sock")));
    }

    public void advance(Duration time) {
        channel("control").call(ADVANCE, time.toNanos());
    }

    public void reboot(String... changes) {
        if (changes.length == 0) {
            channel("control").call(REBOOT);
        } else {
            channel("control").call(REBOOT_SET, List.of(changes), Path.of("").toAbsolutePath().toString(), "");
        }
    }

    void rebootWith(String settings) {
        withFile(settings, path -> channel("control").call(REBOOT_WITH, path));
    }

    public void failCall(String app, String operation, int code, int times) {
        channel("control").call(FAIL_CALL, app, operation, Integer.toString(code), 1, times);
    }

    /** Ends the trace, and returns a line for each call since the boot, and then the log. */
    public String endTrace() {
        StringBuilder text = new StringBuilder();
        try {
            Item reply = trace.call(TRACE, true);
            List<Item> events = new ArrayList<>(reply.get(0).items());
            events.sort(Comparator.comparingLong(event -> event.get(0).number()));
            for (Item event : events) {
                String detail = event.get(6).text();
                text.append(String.format("%s -> %s %s %s%s%n", event.get(2).text(), event.get(3).text(),
                        event.get(4).text(), event.get(5).text(), detail.isEmpty() ? "" : ": " + detail));
            }
            if (reply.get(1).number() > 0) {
                text.append(reply.get(1).number()).append(" later calls are left out\n");
            }
        } catch (Refusal | UncheckedIOException e) {
            text.append("the trace is lost: ").append(e.getMessage()).append('\n');
        }
        return text.append(log).toString();
    }

    /** Returns when the device and its files are gone. */
    public synchronized void stop() {
        try {
            process.getOutputStream().close();
            if (process.waitFor(STOP_SECONDS, TimeUnit.SECONDS)) {
                logReader.join(TimeUnit.SECONDS.toMillis(1));
            } else {
                process.destroyForcibly();
            }
        } catch (IOException e) {
            process.destroy();
        } catch (InterruptedException e) {
            Thread.currentThread().interrupt(); // it stops all the same
        }
        channels.values().forEach(Channel::close);
        if (trace != null) {
            trace.close();
        }
    }
}
