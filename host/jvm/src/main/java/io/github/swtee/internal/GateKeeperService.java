package io.github.swtee.internal;

import android.service.gatekeeper.IGateKeeperService;

/** The one call of gatekeeperd's that an app may make. */
final class GateKeeperService extends IGateKeeperService.Default {
    private static final int GET_SECURE_USER_ID = 3;

    @Override
    public long getSecureUserId(int user) {
        return Session.current().map(session -> session.device().channel("gatekeeperd").call(GET_SECURE_USER_ID, user).number()).orElse(0L);
    }
}
