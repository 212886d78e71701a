package com.android.server.locksettings;

import android.hardware.weaver.IWeaver;
import android.hardware.weaver.WeaverConfig;
import android.hardware.weaver.WeaverReadResponse;
import android.hardware.weaver.WeaverReadStatus;
import android.os.Binder;
import android.os.IBinder;
import io.github.swtee.internal.Channel;
import io.github.swtee.internal.Device;
import io.github.swtee.internal.Item;
import io.github.swtee.internal.Refusal;

/** IWeaver on a device's socket. */
final class WeaverHal extends IWeaver.Default {
    private final Channel channel;

    WeaverHal(Device device) {
        channel = device.channel("weaver");
    }

    @Override
    public WeaverConfig getConfig() {
        Item sizes = channel.call(1);
        WeaverConfig config = new WeaverConfig();
        config.slots = (int) sizes.get(0).number();
        config.keySize = (int) sizes.get(1).number();
        config.valueSize = (int) sizes.get(2).number();
        return config;
    }

    @Override
    public WeaverReadResponse read(int slot, byte[] key) {
        WeaverReadResponse response = new WeaverReadResponse();
        try {
            response.value = channel.call(2, slot, key).get(0).bytes();
            response.status = WeaverReadStatus.OK;
        } catch (Refusal refusal) {
            response.status = (int) refusal.status();
            response.timeout = response.status == WeaverReadStatus.FAILED ? 0 : refusal.detail().number();
        }
        return response;
    }

    @Override
    public void write(int slot, byte[] key, byte[] value) {
        channel.call(3, slot, key, value);
    }

    @Override
    public long getTimeout(int slot) {
        return channel.call(0x1000, slot).get(0).number();
    }

    @Override
    public int getInterfaceVersion() {
        return 3;
    }

    @Override
    public IBinder asBinder() {
        return new Binder();
    }
}
