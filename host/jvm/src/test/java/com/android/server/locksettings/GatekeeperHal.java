package com.android.server.locksettings;

import android.service.gatekeeper.GateKeeperResponse;
import android.service.gatekeeper.IGateKeeperService;
import io.github.swtee.internal.Device;
import io.github.swtee.internal.Item;
import io.github.swtee.internal.Refusal;
import io.github.swtee.internal.Unsigned;
import java.util.List;
import java.util.stream.Stream;
import org.robolectric.util.ReflectionHelpers;

/** IGateKeeperService on the Gatekeeper app's own socket. It hands each token to keystore. */
final class GatekeeperHal extends IGateKeeperService.Default {
    private static final int ENROLL = 32;
    private static final int VERIFY = 33;
    private static final int ADD_AUTH_TOKEN = 5;

    private final Device device;

    GatekeeperHal(Device device) {
        this.device = device;
    }

    @Override
    public GateKeeperResponse enroll(int uid, byte[] handle, byte[] current, byte[] password) {
        Item enrolled = device.channel("gatekeeper").call(
                ENROLL, uid, Stream.ofNullable(handle).toList(), Stream.ofNullable(current).toList(), password);
        return GateKeeperResponse.createOkResponse(enrolled.get(1).bytes(), false);
    }

    @Override
    public GateKeeperResponse verifyChallenge(int uid, long challenge, byte[] handle, byte[] password) {
        Item token;
        try {
            token = device.channel("gatekeeper").call(VERIFY, uid, challenge, handle, password).get(1);
        } catch (Refusal refusal) {
            if (refusal.status() == -1) {
                return GateKeeperResponse.ERROR;
            }
            return ReflectionHelpers.callStaticMethod(GateKeeperResponse.class, "createRetryResponse",
                    ReflectionHelpers.ClassParameter.from(int.class, (int) refusal.detail().number()));
        }
        device.channel("keystore").call(ADD_AUTH_TOKEN, List.of(new Unsigned(token.get(0).number()), new Unsigned(token.get(1).number()),
                new Unsigned(token.get(2).number()), token.get(3), token.get(4), token.get(5)));
        return GateKeeperResponse.createOkResponse(token.get(5).bytes(), false);
    }
}
