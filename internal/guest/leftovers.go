package guest

import (
	"io/fs"
	"time"
)

// bootloaderLead is how far a bootloader's request may run ahead of the news that
// the guest has rebooted.
const bootloaderLead = time.Second

// leftovers is what a port would be left with if the guest rebooted now: input that has
// not been read, and replies that may not have been. The next boot would take a reply
// to either for that to its own first request. The reboots' mu guards it.
type leftovers struct {
	input      int // in bytes
	inputAt    time.Time
	replyAt    time.Time
	replyToHAL bool

	// These say what was kept at the latest reboot, since it may be a bootloader's.
	mayBeBootloaders bool
	kept             int  // the bytes that are yet to be read
	readKept         bool // the latest read took some of them
}

func (c *channel) noteInput() {
	c.leftovers.input, c.leftovers.inputAt = unread(c.port.In), time.Now()
}

func (c *channel) noteRead(n int) {
	l := &c.leftovers
	l.input, l.inputAt = max(0, l.input-n), time.Now()
	l.readKept, l.kept = l.kept > 0, max(0, l.kept-n)
}

func (c *channel) noteReply() {
	l := &c.leftovers
	if l.replyToHAL && !c.fromHAL { // the bootloader is ahead of the news, and the HAL is gone
		c.takeBackReplies()
	}
	l.replyAt, l.replyToHAL = time.Now(), c.fromHAL
}

// dropLeftovers follows the news of a reboot.
func (c *channel) dropLeftovers() {
	l := &c.leftovers
	l.mayBeBootloaders = c.bootloader && time.Since(l.inputAt) <= bootloaderLead
	l.kept = l.input
	if !l.mayBeBootloaders {
		discard(c.port.In, l.input)
		l.input, l.kept = 0, 0
	}
	if l.replyToHAL || time.Since(l.replyAt) > bootloaderLead {
		c.takeBackReplies()
	}
}

// dropRestIfLeftOver is for a frame that has turned out to be no bootloader's.
func (c *channel) dropRestIfLeftOver() bool {
	c.reboots.mu.Lock()
	defer c.reboots.mu.Unlock()
	l := &c.leftovers
	if !l.readKept {
		return false
	}
	discard(c.port.In, l.kept)
	l.input, l.kept = max(0, l.input-l.kept), 0
	return true
}

func (c *channel) takeBackReplies() {
	if info, err := c.port.Out.Stat(); err == nil && info.Mode().Type() == fs.ModeNamedPipe {
		discard(c.port.Out, unread(c.port.Out))
	}
}
