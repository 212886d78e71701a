package tee

import (
	"runtime"
	"runtime/debug"
	"time"
)

// quietPeriod without a garbage collection means that a burst of work is over.
const quietPeriod = time.Second

const smallHeap = 6 << 20

// trimAfterBursts gives memory back to the machine once an app falls quiet, which
// Go would otherwise take minutes to do. It does not wake an idle process.
func trimAfterBursts() {
	for {
		<-nextCollection()
		for busy := true; busy; {
			select {
			case <-nextCollection():
			case <-time.After(quietPeriod):
				busy = false
			}
		}
		// Taking a page back costs more than a call does, so a small heap is left be.
		if heldMemory() > smallHeap {
			runtime.GC() // a sync.Pool outlives one collection
			debug.FreeOSMemory()
		}
	}
}

func nextCollection() <-chan struct{} {
	collected := make(chan struct{})
	runtime.AddCleanup(new([64]byte), func(c chan struct{}) { close(c) }, collected)
	return collected
}

func heldMemory() uint64 {
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return stats.HeapSys - stats.HeapReleased
}
