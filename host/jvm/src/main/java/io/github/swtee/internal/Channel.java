package io.github.swtee.internal;

import java.io.EOFException;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.net.UnixDomainSocketAddress;
import java.nio.ByteBuffer;
import java.nio.channels.SelectionKey;
import java.nio.channels.Selector;
import java.nio.channels.SocketChannel;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Arrays;
import java.util.List;
import java.util.concurrent.TimeUnit;

/**
 * A connection to one of a device's sockets. It connects again after a reboot, and never sends a
 * request twice. As with binder, interrupting a thread does not end its call.
 */
public final class Channel {
    /** This outlasts the deadlines inside the device, whose errors say more. */
    private static final Duration TIMEOUT = Duration.ofMinutes(6);
    private static final int MAX_REPLY = 64 << 20;

    private final Path path;
    private SocketChannel socket;
    private Selector selector;
    private boolean wasInterrupted;

    Channel(Path path) {
        this.path = path;
    }

    /** Returns the body of the reply, or throws a {@link Refusal}. */
    public synchronized Item call(int op, Object... fields) {
        Item reply;
        try {
            reply = exchange(Cbor.encode(List.of(op, Arrays.asList(fields))));
        } catch (IOException e) {
            close();
            throw new UncheckedIOException("swtee: no answer from " + path + ": " + e.getMessage(), e);
        } finally {
            if (wasInterrupted) {
                wasInterrupted = false;
                Thread.currentThread().interrupt();
            }
        }
        if (reply.get(0).number() != 0) {
            throw new Refusal(reply.get(0).number(), reply.get(1));
        }
        return reply.get(1).get(1);
    }

    private Item exchange(byte[] request) throws IOException {
        if (socket == null || hasHungUp()) {
            connect();
        }
        long deadline = System.nanoTime() + TIMEOUT.toNanos();
        ByteBuffer frame = ByteBuffer.allocate(Integer.BYTES + request.length).putInt(request.length).put(request).flip();
        while (frame.hasRemaining()) {
            if (socket.write(frame) == 0) {
                await(SelectionKey.OP_WRITE, deadline);
            }
        }
        int size = read(Integer.BYTES, deadline).getInt();
        if (size < 0 || size > MAX_REPLY) {
            throw new IOException("the reply claims to have " + Integer.toUnsignedString(size) + " bytes");
        }
        return Cbor.decode(read(size, deadline));
    }

    /** A server sends nothing unasked but the refusal before a hang-up. */
    private boolean hasHungUp() {
        try {
            return socket.read(ByteBuffer.allocate(1)) != 0;
        } catch (IOException e) {
            return true;
        }
    }

    private void connect() throws IOException {
        close();
        wasInterrupted |= Thread.interrupted();
        selector = Selector.open();
        socket = SocketChannel.open(UnixDomainSocketAddress.of(path));
        socket.configureBlocking(false);
    }

    private ByteBuffer read(int size, long deadline) throws IOException {
        ByteBuffer data = ByteBuffer.allocate(size);
        while (data.hasRemaining()) {
            int count = socket.read(data);
            if (count < 0) {
                throw new EOFException("the device hung up");
            } else if (count == 0) {
                await(SelectionKey.OP_READ, deadline);
            }
        }
        return data.flip();
    }

    private void await(int readiness, long deadline) throws IOException {
        long left = TimeUnit.NANOSECONDS.toMillis(deadline - System.nanoTime());
        if (left <= 0) {
            throw new IOException("it has been silent for " + TIMEOUT.toMinutes() + " minutes");
        }
        wasInterrupted |= Thread.interrupted();
        socket.register(selector, readiness);
        selector.select(left);
        selector.selectedKeys().clear();
    }

    synchronized void close() {
        try {
            if (selector != null) {
                selector.close();
            }
            if (socket != null) {
                socket.close();
            }
        } catch (IOException e) {
            throw new UncheckedIOException(e);
        } finally {
            socket = null;
        }
    }
}
