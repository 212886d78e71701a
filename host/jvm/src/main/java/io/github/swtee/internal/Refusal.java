package io.github.swtee.internal;

import java.util.List;
import java.util.Optional;

/** A reply whose status is not zero. */
public final class Refusal extends IllegalStateException {
    private static final long serialVersionUID = 1;

    private final long status;
    private final transient Item detail;

    Refusal(long status, Item detail) {
        this.status = status;
        this.detail = detail;
    }

    public long status() {
        return status;
    }

    public Item detail() {
        return detail;
    }

    /** Android's services wrap an error as [error, KeyMint's code, verdict]. */
    private boolean isFromService() {
        return detail.value() instanceof List<?> fields && fields.get(0) instanceof List;
    }

    /** Returns zero if KeyMint's codes have none for it. */
    int keyMintCode() {
        return isFromService() ? (int) detail.get(1).number() : 0;
    }

    /** Returns [result, nanoseconds to wait, failures, ...] if a guess was refused, and nothing for a fault. */
    public Optional<Item> verdict() {
        return isFromService() ? detail.get(2).items().stream().findFirst() : Optional.empty();
    }

    @Override
    public String getMessage() {
        if (!(detail.value() instanceof List)) {
            return "swtee: status " + status + ", " + detail.value();
        }
        Item error = isFromService() ? detail.get(0) : detail;
        String hint = error.get(2).text();
        return "swtee: " + error.get(1).text() + (hint.isEmpty() ? "" : "; " + hint);
    }
}
