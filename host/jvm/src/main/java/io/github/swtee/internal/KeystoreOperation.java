package io.github.swtee.internal;

import android.system.keystore2.IKeystoreOperation;

/** keystore2's IKeystoreOperation. */
final class KeystoreOperation extends IKeystoreOperation.Default {
    private final Session owner = Session.required();
    private final Item number;

    KeystoreOperation(Item number) {
        this.number = number;
    }

    @Override
    public void updateAad(byte[] input) {
        KeystoreWire.UPDATE_AAD.call(number, input);
    }

    @Override
    public byte[] update(byte[] input) {
        return KeystoreWire.UPDATE.call(number, input).bytesOrNull();
    }

    @Override
    public byte[] finish(byte[] input, byte[] signature) {
        return KeystoreWire.FINISH.call(number, KeystoreWire.orEmpty(input), KeystoreWire.orEmpty(signature)).bytesOrNull();
    }

    /** A finalizer calls this, perhaps between two tests, so it must boot no device. */
    @Override
    public void abort() {
        if (Session.current().filter(session -> session == owner).isPresent()) {
            KeystoreWire.ABORT.call(number);
        }
    }
}
