package io.github.swtee.internal;

import java.util.List;

/** A decoded piece of a reply. */
public record Item(Object value) {
    public Item get(int index) {
        return items().get(index);
    }

    public List<Item> items() {
        return ((List<?>) value).stream().map(Item::new).toList();
    }

    /** Returns the 64 bits of a number, signed or not. */
    public long number() {
        return value instanceof Unsigned unsigned ? unsigned.bits() : (Long) value;
    }

    public byte[] bytes() {
        return (byte[]) value;
    }

    /** Returns null for no bytes, as AIDL has it. */
    byte[] bytesOrNull() {
        return bytes().length == 0 ? null : bytes();
    }

    public String text() {
        return (String) value;
    }

    boolean isTrue() {
        return (Boolean) value;
    }
}
