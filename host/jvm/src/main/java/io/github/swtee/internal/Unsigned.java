package io.github.swtee.internal;

/** A number whose 64 bits travel without a sign, as a SID or a challenge does. */
public record Unsigned(long bits) {
}
