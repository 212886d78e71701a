package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	keymint "github.com/swtee/swtee/apps/keymint/wire"
	"github.com/swtee/swtee/host/conform"
	"github.com/swtee/swtee/host/hal"
	"github.com/swtee/swtee/host/settings"
	"github.com/swtee/swtee/internal/junit"
	"github.com/swtee/swtee/internal/prose"
	"github.com/swtee/swtee/internal/remedy"
	"github.com/swtee/swtee/internal/usage"
	"github.com/swtee/swtee/internal/userfile"
	"github.com/swtee/swtee/ipc"
	"github.com/swtee/swtee/rpmb"
)

// outsideFlags name the sockets of another implementation.
type outsideFlags struct{ gatekeeper, weaver, keymint, rpmb, rpmbKey string }

func (f *outsideFlags) add(command *cobra.Command) {
	command.Flags().StringVar(&f.keymint, "keymint", "", "an outside KeyMint's `socket`")
	command.Flags().StringVar(&f.rpmb, "rpmb", "", "an outside RPMB device's `socket`")
	command.Flags().StringVar(&f.rpmbKey, "rpmb-key", "", "a `file` with that device's 32-byte key (default: the bytes 0 to 31)")
}

// socketPath takes a socket as `serve` spells it, too.
func socketPath(flag string) string { return strings.TrimPrefix(flag, "unix:") }

func (f *outsideFlags) key() (key rpmb.Key, _ error) {
	for i := range key {
		key[i] = byte(i)
	}
	if f.rpmbKey == "" {
		return key, nil
	}
	data, err := userfile.Read(f.rpmbKey, int64(len(key)))
	if copy(key[:], data) != len(key) && err == nil {
		err = usage.Errorf("%q has %d bytes, and a key has %d", f.rpmbKey, len(data), len(key))
	}
	return key, err
}

type conformCLI struct {
	*cli
	outsideFlags
	filter, junit, policy string
	destructive, list     bool
}

func (c *cli) conformCommand() *cobra.Command {
	f := &conformCLI{cli: c}
	command := c.command("conform", `Check the running lab device, or any other implementation of the wires

It covers what Android's VTS does, and throttling as far as the target's clock
allows. It deletes the target's users and keys, overwrites Weaver slots and RPMB
blocks, and gives an RPMB device a key if it has none. Exit status 1 means that a
case failed.`,
		examples("swtee conform", "swtee conform --filter throttle --junit report.xml", "swtee conform --rpmb rpmb_dev.sock --destructive"), f.run)
	f.add(command)
	flags := command.Flags()
	flags.StringVar(&f.gatekeeper, "gatekeeper", "", "an outside Gatekeeper's `socket`")
	flags.StringVar(&f.weaver, "weaver", "", "an outside Weaver's `socket`")
	flags.StringVar(&f.policy, "policy", "", "the `policy` that an outside Gatekeeper and Weaver claim, as for `swtee policy show`")
	flags.StringVar(&f.filter, "filter", "", "run only the cases whose names match this regular `expression`")
	flags.StringVar(&f.junit, "junit", "", "also write JUnit XML to this `file`")
	flags.BoolVar(&f.destructive, "destructive", false, "allow a target that is not a lab device")
	flags.BoolVar(&f.list, "list", false, "name the cases, and run none")
	return command
}

func (f *conformCLI) isOutside() bool { return cmp.Or(f.gatekeeper, f.weaver, f.keymint, f.rpmb) != "" }

func (f *conformCLI) run(ctx context.Context, _ []string) error {
	filter, err := regexp.Compile(f.filter)
	if err != nil {
		return usage.Errorf("--filter: %v", err)
	}
	var names []string
	cases := slices.DeleteFunc(conform.Cases(), func(c conform.Case) bool { return !filter.MatchString(c.Name) })
	for _, c := range cases {
		names = append(names, c.Name)
	}
	switch {
	case len(cases) == 0:
		return usage.Wrap(remedy.With(errors.New("no case matches the filter"), "`swtee conform --list` names them"))
	case f.list:
		return f.report(names, "%s", strings.Join(names, "\n"))
	}
	find := f.ownTarget
	if f.isOutside() {
		find = f.outsideTarget
	}
	target, err := find(ctx)
	if err == nil {
		err = bootIfNeeded(ctx, target)
	}
	if err != nil {
		return err
	}
	var results []conform.Result
	runAll := func(w io.Writer) error {
		results = f.runCases(ctx, cases, target)
		return cmp.Or(ctx.Err(), junit.Write(w, "swtee conform", junitCases(results)))
	}
	if f.junit == "" {
		err = runAll(io.Discard)
	} else {
		err = userfile.Replace(f.junit, userfile.Shared, runAll)
	}
	if err != nil {
		return err
	}
	return f.summarize(results)
}

func (f *conformCLI) permit(what string) error {
	if f.destructive {
		return nil
	}
	return usage.Wrap(&ipc.Error{Cause: "the cases would destroy the users and keys of " + what, Remedy: "pass --destructive, or try `swtee run -- swtee conform`"})
}

func (f *conformCLI) ownTarget(ctx context.Context) (target conform.Target, _ error) {
	control := f.device()
	status, err := control.Status(ctx)
	if err == nil && !status.Lab {
		err = f.permit("a device that is not a lab")
	}
	if err != nil {
		return target, err
	}
	gatekeeper, weaver, err := control.Policies(ctx)
	target = conform.Target{
		Gatekeeper: f.socket("gatekeeper"), Weaver: f.socket("weaver"), KeyMint: f.socket("keymint"),
		GatekeeperPolicy: &gatekeeper, WeaverPolicy: &weaver, ManualClock: status.ManualClock,
	}
	if status.Lab {
		target.Lab = bootingLab{control, target}
	}
	return target, err
}

func (f *conformCLI) outsideTarget(ctx context.Context) (target conform.Target, err error) {
	if err := f.permit("an outside target"); err != nil {
		return target, err
	}
	for _, app := range []struct {
		path string
		dial *ipc.Dialer
	}{{f.gatekeeper, &target.Gatekeeper}, {f.weaver, &target.Weaver}, {f.keymint, &target.KeyMint}, {f.rpmb, new(ipc.Dialer)}} {
		if app.path == "" {
			continue
		}
		*app.dial = ipc.Socket(socketPath(app.path))
		conn, err := (*app.dial)(ctx)
		if err != nil {
			return target, remedy.With(err, "start the target, or check the socket's path")
		}
		conn.Close()
	}
	if f.rpmb != "" {
		target.RPMB = rpmb.NewSocket(func(ctx context.Context) (net.Conn, error) { return ipc.DialUnix(ctx, socketPath(f.rpmb)) })
	}
	if f.policy != "" {
		claimed, err := (&policyCLI{}).resolveOne(f.policy)
		if err != nil {
			return target, err
		}
		target.GatekeeperPolicy, target.WeaverPolicy = &claimed.Policy, &claimed.Policy
	}
	target.RPMBKey, err = f.key()
	return target, err
}

// bootIfNeeded stands in for the HAL of a target that has none.
func bootIfNeeded(ctx context.Context, target conform.Target) error {
	if target.KeyMint == nil {
		return nil
	}
	client := hal.NewKeyMint(target.KeyMint)
	defer client.Close()
	if _, err := client.GenerateTimeStamp(ctx, 0); !errors.Is(err, keymint.ErrHardwareNotYetAvailable) {
		return nil
	}
	var others []hal.SharedSecretParty
	if target.Gatekeeper != nil {
		gatekeeper := hal.NewGatekeeper(target.Gatekeeper)
		defer gatekeeper.Close()
		if _, err := gatekeeper.SharedSecretParameters(ctx); err == nil {
			others = append(others, gatekeeper)
		}
	}
	if err := client.Boot(ctx, settings.DefaultBoot(), others...); err != nil {
		return err
	}
	return client.EarlyBootEnded(ctx)
}

// A bootingLab does that again after each reboot, for a device run with --bare.
type bootingLab struct {
	conform.Lab
	target conform.Target
}

func (l bootingLab) Reboot(ctx context.Context) error {
	if err := l.Lab.Reboot(ctx); err != nil {
		return err
	}
	return bootIfNeeded(ctx, l.target)
}

func (f *conformCLI) runCases(ctx context.Context, cases []conform.Case, target conform.Target) (results []conform.Result) {
	progress := f.stdout
	if f.json {
		progress = f.stderr
	}
	for _, c := range cases {
		result := c.Run(ctx, target)
		if ctx.Err() != nil {
			break
		}
		word := map[conform.Outcome]string{conform.Passed: "pass", conform.Failed: "FAIL", conform.Skipped: "skip"}[result.Outcome]
		fmt.Fprintln(progress, word, strings.TrimSuffix(result.Name+": "+prose.Printable(result.Detail), ": "))
		results = append(results, result)
	}
	return results
}

func junitCases(results []conform.Result) (cases []junit.Case) {
	outcomes := map[conform.Outcome]junit.Outcome{conform.Passed: junit.Passed, conform.Failed: junit.Failed, conform.Skipped: junit.Skipped}
	for _, r := range results {
		cases = append(cases, junit.Case{Name: r.Name, Outcome: outcomes[r.Outcome], Duration: r.Elapsed, Message: r.Detail})
	}
	return cases
}

func (f *conformCLI) summarize(results []conform.Result) error {
	type entry struct {
		Name      string          `json:"name"`
		Outcome   conform.Outcome `json:"outcome"`
		Detail    string          `json:"detail,omitempty"`
		ElapsedMS int64           `json:"elapsed_ms"`
	}
	var cases []entry
	count := map[conform.Outcome]int{}
	for _, r := range results {
		count[r.Outcome]++
		cases = append(cases, entry{r.Name, r.Outcome, r.Detail, r.Elapsed.Milliseconds()})
	}
	passed, failed, skipped := count[conform.Passed], count[conform.Failed], count[conform.Skipped]
	err := f.report(struct {
		Passed  int     `json:"passed"`
		Failed  int     `json:"failed"`
		Skipped int     `json:"skipped"`
		Cases   []entry `json:"cases"`
	}{passed, failed, skipped, cases}, "\n%d passed, %d failed, %d skipped", passed, failed, skipped)
	if err == nil && failed > 0 {
		err = &ipc.Error{Cause: prose.Plural(failed, "case") + " failed", Remedy: "run one again with --filter; on swtee, `swtee trace` shows each refusal's cause"}
	}
	return err
}
