package io.github.swtee.internal;

import java.io.ByteArrayOutputStream;
import java.nio.ByteBuffer;
import java.nio.charset.StandardCharsets;
import java.util.List;
import java.util.stream.Stream;

/** The part of CBOR that swtee's sockets speak: numbers, bytes, text, arrays and booleans. */
final class Cbor {
    private static final int UNSIGNED = 0;
    private static final int NEGATIVE = 1;
    private static final int BYTES = 2;
    private static final int TEXT = 3;
    private static final int ARRAY = 4;
    private static final int SIMPLE = 7;
    private static final int FALSE = 20;
    private static final int TRUE = 21;
    /** The first value of a head that says how many bytes follow: 1, 2, 4 or 8. */
    private static final int SIZED = 24;
    private static final int MAX_DEPTH = 32;

    private Cbor() {
    }

    static byte[] encode(Object value) {
        ByteArrayOutputStream out = new ByteArrayOutputStream();
        write(out, value);
        return out.toByteArray();
    }

    private static void write(ByteArrayOutputStream out, Object value) {
        if (value instanceof Item item) {
            write(out, item.value());
        } else if (value instanceof Unsigned unsigned) {
            writeHead(out, UNSIGNED, unsigned.bits());
        } else if (value instanceof Number number) {
            long signed = number.longValue();
            writeHead(out, signed < 0 ? NEGATIVE : UNSIGNED, signed < 0 ? ~signed : signed);
        } else if (value instanceof byte[] bytes) {
            writeHead(out, BYTES, bytes.length);
            out.writeBytes(bytes);
        } else if (value instanceof String text) {
            byte[] bytes = text.getBytes(StandardCharsets.UTF_8);
            writeHead(out, TEXT, bytes.length);
            out.writeBytes(bytes);
        } else if (value instanceof List<?> list) {
            writeHead(out, ARRAY, list.size());
            list.forEach(element -> write(out, element));
        } else {
            writeHead(out, SIMPLE, (Boolean) value ? TRUE : FALSE);
        }
    }

    private static void writeHead(ByteArrayOutputStream out, int major, long argument) {
        if (argument >= 0 && argument < SIZED) {
            out.write(major << 5 | (int) argument);
            return;
        }
        int size = 1;
        while (size < Long.BYTES && argument >>> (Byte.SIZE * size) != 0) {
            size *= 2;
        }
        out.write(major << 5 | SIZED + Integer.numberOfTrailingZeros(size));
        out.write(ByteBuffer.allocate(Long.BYTES).putLong(argument).array(), Long.BYTES - size, size);
    }

    static Item decode(ByteBuffer in) {
        return new Item(read(in, 0));
    }

    private static Object read(ByteBuffer in, int depth) {
        int head = Byte.toUnsignedInt(in.get());
        int major = head >> 5;
        long argument = readArgument(in, head & 0x1f);
        if (major == UNSIGNED) {
            return argument < 0 ? new Unsigned(argument) : Long.valueOf(argument);
        } else if (major == NEGATIVE) {
            return ~argument;
        } else if (major == SIMPLE) {
            return argument == TRUE;
        } else if (major > ARRAY || depth > MAX_DEPTH || Long.compareUnsigned(argument, in.remaining()) > 0) {
            throw new IllegalStateException("swtee's reply is malformed at byte " + in.position());
        } else if (major == ARRAY) {
            return Stream.generate(() -> read(in, depth + 1)).limit(argument).toList();
        }
        byte[] bytes = new byte[(int) argument];
        in.get(bytes);
        return major == TEXT ? new String(bytes, StandardCharsets.UTF_8) : bytes;
    }

    private static long readArgument(ByteBuffer in, int small) {
        return switch (small) {
            case SIZED -> Byte.toUnsignedLong(in.get());
            case SIZED + 1 -> Short.toUnsignedLong(in.getShort());
            case SIZED + 2 -> Integer.toUnsignedLong(in.getInt());
            case SIZED + 3 -> in.getLong();
            default -> small;
        };
    }
}
