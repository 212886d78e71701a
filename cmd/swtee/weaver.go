package main

import (
	"context"
	"encoding/hex"

	"github.com/spf13/cobra"

	"github.com/swtee/swtee/apps/weaver/wire"
	"github.com/swtee/swtee/cmd/swtee/internal/usage"
	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/internal/armor"
)

type weaverCLI struct {
	*cli
	slot int32
}

func (c *cli) weaverCommand() *cobra.Command {
	w := &weaverCLI{cli: c}
	config := c.command("config", "Show the number of slots and the sizes of keys and values", examples("swtee weaver config"), w.config)
	write := c.command("write", "Replace a slot for good\n\nIt reads the key, then the value, in hexadecimal.",
		examples(`printf '%s\n' "$key" "$value" | swtee weaver write --slot 63`), w.write)
	read := c.command("read", "Trade a slot's key for its value\n\nBoth are in hexadecimal.",
		examples(`echo "$key" | swtee weaver read --slot 63`), w.read)
	status := c.command("status", "Show a slot's failures and wait, at no cost", examples("swtee weaver status --slot 63"), w.status)
	for _, command := range []*cobra.Command{write, read, status} {
		command.Flags().Var((*decimalFlag)(&w.slot), "slot", "the slot's number; the lock screen takes slots from 0 up")
		_ = command.MarkFlagRequired("slot") // fails only for an unknown flag
	}
	return group("weaver", "Read and write slots, as the HAL does", config, write, read, status)
}

func (w *weaverCLI) hal() *hal.Weaver { return hal.NewWeaver(w.socket("weaver").WithCauses()) }

func (w *weaverCLI) config(ctx context.Context, _ []string) error {
	config, err := w.hal().Config(ctx)
	if err != nil {
		return err
	}
	return w.report(struct {
		Slots     int32 `json:"slots"`
		KeySize   int32 `json:"key_size"`
		ValueSize int32 `json:"value_size"`
	}(config), "%d slots, with keys of %d bytes and values of %d", config.Slots, config.KeySize, config.ValueSize)
}

// key checks the slot's number and asks for its key.
func (w *weaverCLI) key(ctx context.Context) ([]byte, wire.Config, error) {
	config, err := w.hal().Config(ctx)
	if err != nil {
		return nil, config, err
	}
	if w.slot < 0 || w.slot >= config.Slots {
		return nil, config, usage.Errorf("--slot takes 0 to %d, not %d", config.Slots-1, w.slot)
	}
	key, err := w.hexSecret(ctx, "key", config.KeySize)
	return key, config, err
}

func (w *weaverCLI) hexSecret(ctx context.Context, what string, size int32) ([]byte, error) {
	text, err := w.ask().Secret(ctx, what)
	if err != nil {
		return nil, err
	}
	decoded, err := armor.Hex(string(text))
	if err != nil || len(decoded) != int(size) {
		return nil, usage.Errorf("the %s must be %d hexadecimal digits", what, 2*size)
	}
	return decoded, nil
}

func (w *weaverCLI) write(ctx context.Context, _ []string) error {
	key, config, err := w.key(ctx)
	if err != nil {
		return err
	}
	value, err := w.hexSecret(ctx, "value", config.ValueSize)
	if err != nil {
		return err
	}
	return w.done(w.hal().Write(ctx, wire.Slot(w.slot), key, value), "slot %d is written", w.slot)
}

func (w *weaverCLI) read(ctx context.Context, _ []string) error {
	key, _, err := w.key(ctx)
	if err != nil {
		return err
	}
	client := w.hal()
	value, err := client.Read(ctx, wire.Slot(w.slot), key)
	if err != nil {
		return w.halRefusal(err, func() (hal.Throttle, error) { return client.Throttle(ctx, wire.Slot(w.slot)) })
	}
	return w.report(struct {
		verdict
		Value string `json:"value"`
	}{accepted(), hex.EncodeToString(value)}, "%x", value)
}

func (w *weaverCLI) status(ctx context.Context, _ []string) error {
	state, err := w.hal().Throttle(ctx, wire.Slot(w.slot))
	if err != nil {
		return err
	}
	return w.reportThrottle(state)
}
