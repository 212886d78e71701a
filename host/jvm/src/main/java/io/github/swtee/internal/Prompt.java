package io.github.swtee.internal;

import android.hardware.biometrics.IBiometricServiceReceiver;
import android.hardware.biometrics.PromptInfo;
import android.os.RemoteException;

/** A BiometricPrompt on the screen. Its challenge is that of its CryptoObject, or zero. */
record Prompt(Object token, long challenge, int user, IBiometricServiceReceiver receiver, PromptInfo info) {
    /** One call to the app. */
    interface Answer {
        void send(IBiometricServiceReceiver receiver) throws RemoteException;
    }

    boolean takesFinger() {
        return info.getAuthenticators() == 0 || Biometrics.includesFinger(info.getAuthenticators());
    }

    @SuppressWarnings("deprecation") // apps still use the older flag
    boolean takesPin() {
        return info.isDeviceCredentialAllowed() || Biometrics.includesPin(info.getAuthenticators());
    }

    void answer(Answer answer) {
        try {
            answer.send(receiver);
        } catch (RemoteException e) {
            throw new IllegalStateException(e); // the receiver is in this process
        }
    }
}
